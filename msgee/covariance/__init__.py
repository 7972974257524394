"""The kinds of covariance, and the table of their names."""

from msgee.covariance.jackknife import Jackknife
from msgee.covariance.sandwich import Sandwich
from msgee.covariance.small_sample import SmallSample
from msgee.errors import MsgeeError, require_choice
from msgee.habits import COV_TYPES
from msgee.inference.covariance import Covariance

COVARIANCES: dict[str, Covariance] = {
    covariance.name: covariance for covariance in (Sandwich(), Jackknife(), SmallSample())
}


def covariance_named(cov_type: str) -> Covariance:
    if isinstance(cov_type, str) and cov_type in COV_TYPES:
        raise MsgeeError(f"There is no cov_type={cov_type!r}. {COV_TYPES[cov_type]}")
    require_choice("cov_type", cov_type, list(COVARIANCES))
    return COVARIANCES[cov_type]
