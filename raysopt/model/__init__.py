"""Problems, spaces, random streams and the solver protocol. No Ray and no I/O."""
