"""AC power flows on the IEEE test networks. Needs the extra `studies`."""

import importlib.util
import logging
import warnings
from collections.abc import Mapping
from typing import Any, Literal

from controller.files.errors import missing_extra


def lacking_extra() -> str | None:
    """What to tell the user instead, if pandapower is not installed."""
    return None if importlib.util.find_spec("pandapower") else str(missing_extra("The power flow", "studies"))


class Network:
    def __init__(self, case: Literal["case_ieee30", "case39"]) -> None:
        logging.getLogger("pandapower").setLevel(logging.ERROR)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            import pandapower
            import pandapower.networks

            self._library, self._net = pandapower, getattr(pandapower.networks, case)()
            pandapower.create_sgens(self._net, self._net.bus.index, p_mw=0.0)
        self.load_mw = float(self._net.load.p_mw.sum())

    def flow(
        self, injected_mw: Mapping[int, float], load_share: float = 1.0, generator_share: float = 1.0
    ) -> dict[str, Any] | None:
        """Losses and the range of voltages, or None if it does not converge. Buses count from 1."""
        net = self._net
        net.sgen.p_mw = [injected_mw.get(bus + 1, 0.0) for bus in net.sgen.bus]
        net.load.scaling, net.gen.scaling = load_share, generator_share
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                self._library.runpp(net, numba=False)
        except self._library.LoadflowNotConverged:
            return None
        return {
            "losses_mw": float(net.res_line.pl_mw.sum() + net.res_trafo.pl_mw.sum()),
            "lowest_pu": float(net.res_bus.vm_pu.min()),
            "highest_pu": float(net.res_bus.vm_pu.max()),
        }
