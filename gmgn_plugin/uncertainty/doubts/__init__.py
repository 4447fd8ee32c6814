"""The causes of error in G. Importing one here adds it to the estimate. See base.py."""

from gmgn_plugin.uncertainty.doubts import echo as echo
from gmgn_plugin.uncertainty.doubts import fit as fit
from gmgn_plugin.uncertainty.doubts import local_term as local_term
from gmgn_plugin.uncertainty.doubts import noise as noise
from gmgn_plugin.uncertainty.doubts import posterior as posterior
from gmgn_plugin.uncertainty.doubts import ripple as ripple
from gmgn_plugin.uncertainty.doubts import rivals as rivals
from gmgn_plugin.uncertainty.doubts import strength as strength
from gmgn_plugin.uncertainty.doubts import unexcited as unexcited
from gmgn_plugin.uncertainty.doubts import width as width
