"""Pictures. Only these modules import Matplotlib."""
