"""How often the warning of sparse data fires, beside the size of the test that gives it."""

import warnings
from functools import partial

from msgee import MsgeeWarning
from tests.studies.common import run, save
from tests.studies.generators import oncology_like

DESIGNS = {
    "30% respond": {},
    "10% respond": {"responding": 0.115},
    "200 sites": {"n_clusters": 200},
}


def sizes_and_warnings(res):
    found = {}
    for covariate in ("trt", "group"):
        difference = res.margins(covariate).difference(1, 0)
        for name, call in {
            "coefficient": res.curve(covariate).test,
            "difference": difference.test,
            "average": difference.average,
        }.items():
            with warnings.catch_warnings(record=True) as caught:
                warnings.simplefilter("always", MsgeeWarning)
                found[f"{covariate} {name} size"] = call().pvalue <= 0.05
            found[f"{covariate} {name} warned"] = any("sparse" in str(w.message) for w in caught)
    return found


def main():
    settings = [
        run(
            "sparse",
            {"design": design},
            partial(oncology_like, **options),
            "state ~ trt + group",
            cluster="site",
            state="response",
            absorbing="death",
            measure=sizes_and_warnings,
            at=[20],
            n_jobs=1,
        )
        for design, options in DESIGNS.items()
    ]
    save("sparse", settings, ["measures"])


if __name__ == "__main__":
    main()
