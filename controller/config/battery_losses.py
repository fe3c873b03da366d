"""The battery's keys for losses that depend on power."""

from controller.config.base import NonNegative, Section

Loss = tuple[NonNegative, float, NonNegative]  # idle, linear and square, in kW
NO_LOSS: Loss = (0.0, 0.0, 0.0)


class Losses(Section):
    charge_loss_kw: Loss = NO_LOSS
    discharge_loss_kw: Loss = NO_LOSS
    standby_kw: NonNegative = 0.0

    @property
    def has_losses(self) -> bool:
        return bool(self.standby_kw or any(self.charge_loss_kw) or any(self.discharge_loss_kw))
