"""A sweep's results as the Python functions return them."""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import Self

from matplotlib.figure import Figure

from raymotion.reporting import sentences
from raymotion.reporting.ablation_plot import ablation_figure, has_ablation
from raymotion.reporting.front_plot import front_figure
from raymotion.reporting.markers import View
from raymotion.reporting.notebook import Shown
from raymotion.reporting.score_tables import ablation_table, front_table, points_table
from raymotion.reporting.table import Table
from raymotion.reporting.views import series_names, styled, validation_markers
from raymotion.results.record import Results


@dataclass(frozen=True, repr=False)
class SweepResult(Shown, Results):
    @classmethod
    def of(cls, results: Results) -> Self:
        return cls(**{each.name: getattr(results, each.name) for each in fields(Results)})

    def summary(self) -> str:
        text = f"{self.name}: {len(self.trials)} trials of {sentences.title_of(self)}."
        return f"{text} Use {sentences.recommended_name(self)}." if self.recommendation else text

    def brief(self) -> Table:
        return ablation_table(self) if self.is_grid else front_table(self)

    def rows(self) -> Table:
        return points_table(self)

    def plot(self) -> Figure:
        """Draw an ablation's curves, or else the front."""
        return ablation_figure(self) if has_ablation(self) else sweeps_figure([self])


def sweeps_figure(sweeps: Sequence[Results]) -> Figure:
    view = View("validation", sentences.data_of(sweeps[0]), validation_markers(sweeps))
    return front_figure([styled(view, dict(zip(series_names(sweeps), sweeps, strict=True)))], sweeps[0].objectives)
