"""The papers' own test scores, each under the protocol that produced it."""

from raymotion.data.corpus import Corpus
from raymotion.data.windows import scored_windows
from raymotion.evaluation.evaluator import DEFAULT_SAMPLES
from raymotion.evaluation.names import CORE

_TEST_WINDOWS = {"h36m": 5168, "humaneva": 188}
_SCORES = {
    ("DLow", "dlow"): {"h36m": (11.741, 0.425, 0.518, 0.495, 0.531), "humaneva": (4.855, 0.251, 0.268, 0.362, 0.339)},
    ("GSPS", "gsps"): {"h36m": (14.757, 0.389, 0.496, 0.476, 0.525), "humaneva": (5.825, 0.233, 0.244, 0.343, 0.331)},
    ("HiT-DVAE", "gsps"): {
        "h36m": (8.942, 0.472, 0.505, 0.497, 0.514),
        "humaneva": (4.721, 0.282, 0.261, 0.335, 0.290),
    },
    ("DivSamp", "divsamp"): {
        "h36m": (15.310, 0.370, 0.485, 0.475, 0.516),
        "humaneva": (6.109, 0.220, 0.234, 0.342, 0.316),
    },
}


def published_scores(corpus: Corpus, protocol: str, samples: int) -> dict[str, dict[str, float]]:
    """By paper. Empty unless the corpus is a real benchmark with its whole test split, scored as the papers do."""
    benchmark = corpus.spec.benchmark
    if corpus.synthetic or benchmark is None or benchmark not in _TEST_WINDOWS or samples != DEFAULT_SAMPLES:
        return {}
    if len(scored_windows(corpus, "test")) != _TEST_WINDOWS[benchmark]:
        return {}
    return {
        paper: dict(zip(CORE, scores[benchmark], strict=True))
        for (paper, own), scores in _SCORES.items()
        if own == protocol
    }
