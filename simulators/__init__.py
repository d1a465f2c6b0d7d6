"""The simulated stand behind the `fuelsim` command. Private: no name here is a public interface."""

__all__: list[str] = []
