"""The bundled simulators, written against the public interface only."""
