"""The paper's experiment and its figures, for `ptwola reproduce`."""
