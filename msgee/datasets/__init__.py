"""Two example trials, one real and one synthetic, in the interval layout."""

from __future__ import annotations

from importlib import resources

import pandas as pd

__all__ = ["load_oncology", "load_rhdnase"]


def load_rhdnase() -> pd.DataFrame:
    """The 1992 trial of rhDNase in cystic fibrosis: 647 patients at 51 sites. Real data.

    Columns: `id`, `site`, `start` and `stop` (days since entry), `state` ("stable", or
    "exacerbation" while on intravenous antibiotics), `trt` (1 for rhDNase, 0 for placebo) and
    `fev` (forced expiratory volume at entry).

    From `rhDNase` in R's survival package 3.5-3 (Therneau and Grambsch 2000), under the
    LGPL (>= 2).

    Examples
    --------
    >>> load_rhdnase()["id"].nunique()
    647
    """
    return _load("rhdnase.csv")


def load_oncology() -> pd.DataFrame:
    """A synthetic oncology trial: 520 simulated patients at 93 sites. No real patient is in it.

    It has the shape of the trial in section 4 of the paper, and larger sites have more responses.
    Columns: `id`, `site`, `start` and `stop` (days; a death has no stop), `response` ("initial",
    "response", "progression" or "death"), `age` (years), and the 0/1 columns `trt` (experimental
    arm), `sex` (male), `ecog` (fully active), `prior` (recurrent disease), `tumor_site`
    (oropharynx or larynx) and `race` (white).

    Examples
    --------
    >>> load_oncology()["site"].nunique()
    93
    """
    return _load("oncology_synthetic.csv")


def _load(name: str) -> pd.DataFrame:
    with resources.files(__name__).joinpath(name).open("rb") as file:
        return pd.read_csv(file)
