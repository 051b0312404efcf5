"""The papers' test scores, each under the protocol that produced it."""

from collections.abc import Iterable, Sequence
from dataclasses import replace

from raymotion.data.corpus import Corpus
from raymotion.data.paper import Paper
from raymotion.data.windows import scored_windows
from raymotion.errors import InputError, unknown
from raymotion.evaluation.batches import EULER_MILLISECONDS
from raymotion.evaluation.metrics import CORE, METRICS
from raymotion.evaluation.protocols import PROTOCOLS
from raymotion.limits import DEFAULT_SAMPLES
from raymotion.methods.registry import PAPER_METHODS, method_class

Scores = dict[str, float]


def _paper(name: str, protocol: str | None, h36m: Sequence[float], humaneva: Sequence[float], *more: str) -> Paper:
    """Make a paper from the first of the core metrics, in their order."""
    on_h36m = dict(zip(CORE, h36m, strict=False))
    on_humaneva = dict(zip(CORE, humaneva, strict=False))
    return Paper(name, protocol, on_h36m, on_humaneva, *more)


def _of_hit_dvae(h36m: Sequence[float], humaneva: Sequence[float]) -> tuple[Scores, Scores]:
    """Name the further columns of HiT-DVAE's Tables 1 and 2. On Human3.6M its classifier has five groups of actions."""
    medians = [f"{name}_median" for name in CORE[1:]]
    on_h36m = dict(zip(["acc_groups", "fid_groups", *medians], h36m, strict=True))
    return on_h36m, dict(zip(["acc", "fid", *medians], humaneva, strict=True))


def _with(paper: Paper, further: tuple[Scores, Scores]) -> Paper:
    return replace(paper, h36m={**paper.h36m, **further[0]}, humaneva={**paper.humaneva, **further[1]})


_TEST_WINDOWS = {"h36m": 5168, "humaneva": 188}
_LONELY_WINDOWS = {"h36m": 73, "humaneva": 5}
_SLD = "a summary of arXiv 2407.11494"
_KHMP = "a summary of arXiv 2603.21327"
_GST = "the README of GST-FM"
_PAPERS = (
    _paper("DLow", "dlow", (11.741, 0.425, 0.518, 0.495, 0.531), (4.855, 0.251, 0.268, 0.362, 0.339), "dlow"),
    _paper("GSPS", "gsps", (14.757, 0.389, 0.496, 0.476, 0.525), (5.825, 0.233, 0.244, 0.343, 0.331), "gsps"),
    _with(
        _paper(
            "HiT-DVAE", "gsps", (8.942, 0.472, 0.505, 0.497, 0.514), (4.721, 0.282, 0.261, 0.335, 0.290), "hit-dvae"
        ),
        _of_hit_dvae((0.700, 1.708, 0.804, 1.034, 0.812, 1.028), (0.726, 0.089, 0.579, 0.665, 0.610, 0.683)),
    ),
    _with(
        _paper(
            "DivSamp", "divsamp", (15.310, 0.370, 0.485, 0.475, 0.516), (6.109, 0.220, 0.234, 0.342, 0.316), "divsamp"
        ),
        (
            {"ade_median": 0.924, "fde_median": 1.344, "fid": 2.060, "acc": 0.261},
            {"ade_median": 0.716, "fde_median": 0.770, "fid": 1.106, "acc": 0.609},
        ),
    ),
    _paper("Ma et al.", None, (), (5.786, 0.228, 0.236), "", "a summary of its CVPR 2022 paper"),
    _paper("STARS", "gsps", (15.884, 0.358, 0.445, 0.442, 0.471), (6.031, 0.217, 0.241, 0.328, 0.321), "", _SLD),
    _paper("MotionDiff", None, (15.353, 0.411, 0.509, 0.508, 0.536), (), "", _SLD),
    _paper(
        "HumanMAC", "dlow", (6.301, 0.369, 0.480, 0.509, 0.545), (6.554, 0.209, 0.223, 0.342, 0.320), "anchors", _SLD
    ),
    _paper(
        "HumanMAC, always conditioned",
        "dlow",
        (),
        (0.673, 0.212, 0.261, 0.426, 0.469),
        "diffusion",
        "a user's run, in the issue tracker of LinghaoChan/HumanMAC",
    ),
    _paper("BeLFusion", None, (7.602, 0.372, 0.474, 0.473, 0.507), (), "", _SLD),
    _paper("SLD", "gsps", (8.741, 0.348, 0.436, 0.435, 0.463), (4.066, 0.193, 0.209, 0.305, 0.293), "", _SLD),
    _paper("CoMusion", None, (7.632, 0.350, 0.458, 0.494, 0.506), (), "", _GST),
    _paper("SkeletonDiffusion", None, (7.249, 0.344, 0.450, 0.487, 0.512), (), "", _GST),
    _paper("KHMP", None, (9.235, 0.349, 0.441), (7.481, 0.188, 0.204, 0.301), "", _KHMP),
    _paper("KinemaDiff", None, (6.912, 0.331, 0.449), (), "", "summaries of OpenReview uxTQeKAUh5"),
    _paper("EquiFusion", None, (6.501, 0.351, 0.451, 0.491, 0.515), (), "", _GST),
)


def papers_for(corpus: Corpus, samples: int, stated: Iterable[Paper | None] = ()) -> list[Paper]:
    """List the papers whose scores compare with ours, with those that outside methods have `stated`.

    Empty unless the corpus is a real benchmark with its whole test split, scored as the papers do.
    """
    benchmark = corpus.spec.benchmark
    if corpus.synthetic or benchmark is None or benchmark not in _TEST_WINDOWS or samples != DEFAULT_SAMPLES:
        return []
    if len(scored_windows(corpus, "test")) != _TEST_WINDOWS[benchmark]:
        return []
    own = {(paper.method, paper.name): paper for paper in stated if paper}
    return [paper for paper in (*_PAPERS, *own.values()) if paper.scores(benchmark)]


_RUN_BY_HIT_DVAE = {
    "DLow": _of_hit_dvae((0.659, 1.412, 0.896, 1.284, 0.948, 1.289), (0.527, 3.472, 0.577, 0.717, 0.646, 0.753)),
    "GSPS": _of_hit_dvae((0.650, 2.030, 1.013, 1.372, 1.065, 1.381), (0.516, 1.604, 0.686, 0.794, 0.735, 0.825)),
    "DivSamp": _of_hit_dvae((0.665, 2.659, 0.922, 1.345, 1.005, 1.361), (0.624, 1.457, 0.698, 0.758, 0.744, 0.783)),
}
_LCP_COLUMNS = ("recon_error", "recon_kl", "apd", "quality", "context", "context_lower", "context_upper")
_LCP_VAE = {
    "h36m_expmap": (0.41, 8.07, 3.12, 0.48, 0.54, 0.38, 0.60),
    "cmu_expmap": (0.23, 4.13, 2.36, 0.48, 0.88, 0.42, 0.96),
    "penn_action": (0.034, 6.07, 1.21, 0.46, 0.70),
}
"""Its Tables 1, 2 and 5, by skeleton."""
_LCP_EULER_ERRORS = {
    "walking": (0.22, 0.36, 0.47, 0.52, 0.58, 0.69),
    "eating": (0.19, 0.28, 0.40, 0.51, 0.58, 0.90),
    "smoking": (0.23, 0.43, 0.77, 0.75, 0.78, 1.23),
    "discussion": (0.21, 0.52, 0.81, 0.84, 1.04, 1.28),
}
"""Its Table 3, on Human3.6M."""


def further_rows(corpus: Corpus, samples: int) -> list[Paper]:
    """List the published rows that only a table can show, because they have no ADE."""
    if papers_for(corpus, samples):
        return [Paper(f"{name}, run by HiT-DVAE's authors", "gsps", *own) for name, own in _RUN_BY_HIT_DVAE.items()]
    skeleton = corpus.spec.skeleton.name
    if corpus.synthetic or samples != DEFAULT_SAMPLES or skeleton not in _LCP_VAE:
        return []
    scores = dict(zip(_LCP_COLUMNS, _LCP_VAE[skeleton], strict=False))
    for action, errors in _LCP_EULER_ERRORS.items() if skeleton == "h36m_expmap" else ():
        scores |= {f"mae_{time}/action={action}": own for time, own in zip(EULER_MILLISECONDS, errors, strict=True)}
    return [Paper("LCP-VAE", None, scores, scores, "lcp-vae")]


def checked_paper(paper: object, method: str) -> Paper:
    """Check the `paper` that a method states, and tie it to that method."""
    if not isinstance(paper, Paper):
        raise InputError(f"The `paper` of {method} must be a raymotion.methods.Paper.")
    if paper.protocol not in (None, *PROTOCOLS):
        raise InputError(f"The `paper` of {method}: {unknown('protocol', paper.protocol, PROTOCOLS)}")
    for name in {**paper.h36m, **paper.humaneva}:
        if name not in METRICS:
            raise InputError(f"The `paper` of {method}: {unknown('metric', name, METRICS)}")
    return replace(paper, method=method)


def paper_of(method: str) -> Paper | None:
    """Give the figures that a method's own class states."""
    stated = vars(method_class(method)).get("paper")
    return None if stated is None else checked_paper(stated, method)


def own_paper(method: str, corpus: Corpus, samples: int) -> Paper | None:
    """Give the method's own paper, if it has figures on this benchmark."""
    stated = paper_of(method)
    papers = papers_for(corpus, samples, [stated]) if stated or method in PAPER_METHODS else []
    return next((paper for paper in papers if paper.method == method), None)


def paper_apd(method: str, corpus: Corpus, samples: int) -> float:
    """Give the APD of the method's own paper on this benchmark, or 0 if it has none."""
    paper = own_paper(method, corpus, samples)
    return paper.scores(corpus.spec.benchmark).get("apd", 0.0) if paper else 0.0


def lonely_share(corpus: Corpus) -> float:
    """Give the share of a benchmark's test windows that have no neighbour. It is a constant of the protocols."""
    return _LONELY_WINDOWS[str(corpus.spec.benchmark)] / _TEST_WINDOWS[str(corpus.spec.benchmark)]


def core_scores(paper: Paper, benchmark: str | None) -> Scores:
    return {name: value for name, value in paper.scores(benchmark).items() if name in CORE}
