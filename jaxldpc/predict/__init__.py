"""What the model says of one concrete ensemble on a `Link`, and where that should not be trusted."""

from jaxldpc.predict.decoded import DecoderPredictor
from jaxldpc.predict.erasure import PeelingPredictor
from jaxldpc.predict.noisy import NoisyPredictor
from jaxldpc.predict.predictor import Predictor
from jaxldpc.values.link import Link


def predictor_for(link: Link) -> Predictor:
    """The model of the link's decoder or, if that is an ideal one, of its channel."""
    if link.real_decoder:
        return DecoderPredictor(link)
    return PeelingPredictor(link) if link.is_peeled else NoisyPredictor(link)
