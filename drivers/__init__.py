"""Wire formats and links of the instruments. Private: no name here is a public interface.

Each device's module names its sources. Manuals were read as single pages on mirror sites, and the
page numbers are the mirrors'. No frame was captured from a device by this project.
"""

__all__: list[str] = []
