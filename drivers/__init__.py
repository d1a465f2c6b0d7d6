"""Wire formats and links of the instruments. Private: no name here is a public interface."""

__all__: list[str] = []
