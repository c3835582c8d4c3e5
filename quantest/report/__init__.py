"""Results as text. Each form is loaded only when it is asked for."""

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from quantest.result import Plans, Result


def render(
    result: Result, form: str, *, full: bool | None = None, to_terminal: bool = False
) -> str:
    """Write a result in one of the forms of --format. ``full`` is by default as the run asked."""
    if form in ("json", "csv"):
        from quantest.report import machine

        return machine.as_json(result) if form == "json" else machine.result_csv(result)
    from quantest.report.layout import lay_out

    full = result._asked.full if full is None else full
    report = lay_out(result, full=full)
    if form == "markdown":
        from quantest.report.markdown import report_markdown

        return report_markdown(report, full=full)
    if form == "html":
        from quantest.report.html import figure_html, report_page

        return report_page(report, figure_html(result, full=full))
    from quantest.report.table import report_table

    return report_table(report, to_terminal=to_terminal)


def render_plans(plans: Plans, form: str) -> str:
    """Write the answer of ``plan`` as a table, JSON or CSV."""
    if form == "table":
        from quantest.report.table import plans_table

        return plans_table(plans)
    from quantest.report import machine

    return machine.as_json(plans) if form == "json" else machine.plans_csv(plans)
