"""Problems whose optimum moves, and their hidden chains."""
