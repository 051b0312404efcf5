"""What a result offers in a notebook: a short view, a data frame, a plot and LaTeX."""

from abc import ABC, abstractmethod
from html import escape
from typing import TYPE_CHECKING, Any

from raymotion.reporting.table import Table, shown

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MOST_ROWS = 12
MOST_COLUMNS = 14


def as_data_frame(table: Table) -> Any:
    import pandas

    plain = table.with_plain_numbers()
    return pandas.DataFrame(plain.rows, columns=plain.columns)


class Shown(ABC):
    @abstractmethod
    def summary(self) -> str:
        """Say what it is, in a sentence or two."""

    @abstractmethod
    def brief(self) -> Table:
        """Give the rows that a reader looks at first."""

    def rows(self) -> Table:
        """Give a row for each point."""
        return self.brief()

    @abstractmethod
    def plot(self) -> "Figure":
        """Draw it, as a matplotlib figure."""

    def to_pandas(self) -> Any:
        """Give a data frame with one row for each point. A mean over seeds has its deviation in `METRIC_std`."""
        return as_data_frame(self.rows())

    def to_latex(self) -> str:
        """Give the table of its short view, for the booktabs package."""
        return self.brief().latex(self.summary())

    def __repr__(self) -> str:
        return f"<{type(self).__name__}: {self.summary()}>"

    def _repr_html_(self) -> str:
        table = self.brief()

        def line(tag: str, values: list[Any]) -> str:
            return f"<tr>{''.join(f'<{tag}>{escape(shown(value))}</{tag}>' for value in values[:MOST_COLUMNS])}</tr>"

        lines = [line("th", table.columns), *(line("td", row) for row in table.rows[:MOST_ROWS])]
        is_cut = len(table.rows) > MOST_ROWS or len(table.columns) > MOST_COLUMNS
        rest = "<p><code>to_pandas()</code> has the rest.</p>" * is_cut
        return f"<p>{escape(self.summary())}</p><table>{''.join(lines)}</table>{rest}"
