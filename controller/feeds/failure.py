"""What goes wrong with a feed."""


class FeedError(Exception):
    def __init__(self, message: str, wait_s: float = 0.0) -> None:
        super().__init__(message)
        self.wait_s = wait_s  # how long the server asked to be left alone
