"""The public `lungs`: one recording, or each of a cohort."""
