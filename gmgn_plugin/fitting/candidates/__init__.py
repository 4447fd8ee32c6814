"""What the default recipe tries. Importing one here enters it, in this order. See base.py."""

# isort: skip_file
from gmgn_plugin.fitting.candidates import earlier as earlier
from gmgn_plugin.fitting.candidates import series as series
from gmgn_plugin.fitting.candidates import equation as equation
from gmgn_plugin.fitting.candidates import regressed as regressed
from gmgn_plugin.fitting.candidates import powers as powers
from gmgn_plugin.fitting.candidates import line_networks as line_networks
from gmgn_plugin.fitting.candidates import decaying as decaying
from gmgn_plugin.fitting.candidates import singular as singular
from gmgn_plugin.fitting.candidates import networks as networks
