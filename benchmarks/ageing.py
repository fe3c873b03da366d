"""The LFP and NMC presets beside NREL's BLAST-Lite: capacity lost in ten years of synthetic days at 25 °C."""

import numpy as np

from benchmarks.tools import Unavailable
from controller.cli.output import print_table
from controller.config.plant import Battery
from controller.model import ageing

YEARS = 10
HOURS = np.linspace(0, 24, 97)
# A day's hours, and the SOC at each.
DUTIES = {
    "One deep cycle a day": ((0, 6, 9, 14, 18, 24), (0.4, 0.1, 0.1, 0.9, 0.9, 0.4)),
    "Two deep cycles a day": ((0, 2, 5, 6, 10, 11, 15, 17, 22, 24), (0.1, 0.1, 0.9, 0.9, 0.1, 0.1, 0.9, 0.9, 0.1, 0.1)),
    "One shallow cycle a day": ((0, 10, 14, 18, 24), (0.35, 0.35, 0.65, 0.65, 0.35)),
    "Backup, nearly full": ((0, 10, 14, 18, 24), (0.85, 0.85, 0.9, 0.9, 0.85)),
}
CELLS = {
    "lfp": ("Lfp_Gr_250AhPrismatic", "Lfp_Gr_SonyMurata3Ah_Battery"),
    "nmc": ("Nmc111_Gr_Kokam75Ah_Battery", "NMC_Gr_50Ah_B1", "NMC_Gr_50Ah_B2", "NMC_Gr_75Ah_A"),
}


def lost_by_preset(preset, socs):
    battery = Battery(capacity_kwh=10, max_charge_kw=5, max_discharge_kw=5, ageing=preset)
    every_day = np.append(np.tile(socs[:-1], 365 * YEARS), socs[-1])
    return ageing.fade_along(battery, every_day, HOURS[1]).sum()


def lost_by_blast(cell, socs):
    day = {"Time_s": HOURS * 3600, "SOC": socs.copy(), "Temperature_C": np.full(len(socs), 25.0)}
    # The SOC swings alike all through life, as it does between a controller's limits.
    cell.simulate_battery_life(day, threshold_time=YEARS, is_constant_input=True, is_conserve_energy_throughput=False)
    return 1 - np.interp(365 * YEARS, cell.stressors["t_days"], cell.outputs["q"])


def run(options):
    if not hasattr(np, "trapz"):
        np.trapz = np.trapezoid  # noqa: NPY201 (BLAST-Lite 1.1 calls it by this name)
    try:
        from blast import models
    except ImportError as error:
        raise Unavailable(f"needs the package blast-lite ({error})") from None
    for preset, cells in CELLS.items():
        rows = []
        for duty, corners in DUTIES.items():
            socs = np.interp(HOURS, *corners)
            lost = [lost_by_preset(preset, socs), *(lost_by_blast(getattr(models, cell)(), socs) for cell in cells)]
            rows.append([duty, *(f"{100 * each:.1f}" for each in lost)])
        print_table(["% lost", f"Preset {preset}", *cells], rows)
        print()
    return {}
