"""Write the synthetic oncology trial as CDISC's ADRS and ADSL: python datasets/make_cdisc.py"""

from pathlib import Path

import numpy as np
import pandas as pd

FOLDER = Path(__file__).parents[1] / "msgee" / "datasets"
RESULTS = {"initial": "SD", "response": "PR", "progression": "PD"}


def tables():
    rng, stays = np.random.default_rng(0), pd.read_csv(FOLDER / "oncology_synthetic.csv")
    people = stays.groupby("id").first()
    entry = pd.Timestamp("2021-01-04") + pd.to_timedelta(rng.integers(540, size=len(people)), "D")
    entry = pd.Series(entry, people.index)
    last = entry + pd.to_timedelta(stays.groupby("id")["stop"].max(), "D")
    adsl = pd.DataFrame(
        {
            "USUBJID": people.index.map("SYN-{:03}".format),
            "SITEID": people["site"],
            "TRT01P": people["trt"].map({0: "Placebo", 1: "Active"}),
            "AGE": people["age"].round().astype(int),
            "SEX": people["sex"].map({0: "F", 1: "M"}),
            "RANDDT": entry,
            "LSTALVDT": last,
            "DTHDT": last.where(people.index.isin(stays.loc[stays["response"] == "death", "id"])),
        }
    )
    plan = pd.MultiIndex.from_product([people.index, range(42, 900, 42)], names=["id", "day"])
    plan = plan.to_frame(index=False)
    plan["day"] += rng.integers(-4, 5, len(plan))
    seen = plan.merge(stays).query("start <= day < stop")
    result = seen["response"].map(RESULTS)
    result = result.mask((result == "PR") & (seen["id"] % 5 == 0), "CR")
    result = result.mask(rng.random(len(seen)) < 0.03, "NE")
    adrs = pd.DataFrame(
        {
            "USUBJID": seen["id"].map(adsl["USUBJID"]),
            "PARAMCD": "OVR",
            "ADT": seen["id"].map(entry) + pd.to_timedelta(seen["day"], "D"),
            "AVALC": result,
        }
    )
    # Assessments stop at the first progression.
    progressed = (result == "PD").groupby(seen["id"]).cumsum() - (result == "PD")
    return adrs[progressed == 0], adsl


if __name__ == "__main__":
    for name, table in zip(("adrs", "adsl"), tables(), strict=True):
        table.to_csv(FOLDER / f"{name}_synthetic.csv", index=False)
