"""All that uses Ray: Tune, Train and Data."""

import logging
import warnings

# In a notebook, importing Ray asks for widgets that raymotion never shows.
logging.getLogger("ray.widgets.util").disabled = True
warnings.filterwarnings("ignore", "IProgress not found")
