"""What the model says of one concrete ensemble, and where that should not be trusted."""

from functools import singledispatch

from jaxldpc.model.probability import Model
from jaxldpc.predict.assessor import Assessor
from jaxldpc.predict.erasure import ErasureAssessor
from jaxldpc.predict.noisy import NoisyAssessor
from jaxldpc.values.channels import Channel, Erasure


@singledispatch
def assessor_for(channel: Channel, unit: str, model: Model) -> Assessor:
    """For levels in the channel's unit of this name."""
    return NoisyAssessor(channel.unit(unit), model)


@assessor_for.register
def _(channel: Erasure, unit: str, model: Model) -> Assessor:
    return ErasureAssessor(channel.unit(unit), model)
