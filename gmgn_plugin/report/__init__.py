"""Pictures of a run. Each function takes a run folder, or a list of them, and returns a figure."""

from gmgn_plugin.report.fit_figures import plot_offset, plot_predictions, plot_training
from gmgn_plugin.report.kernel_figure import plot_kernel
from gmgn_plugin.report.operator_figures import plot_mlmi_points, plot_modes
from gmgn_plugin.report.page import write_report

__all__ = [
    "plot_kernel",
    "plot_mlmi_points",
    "plot_modes",
    "plot_offset",
    "plot_predictions",
    "plot_training",
    "write_report",
]
