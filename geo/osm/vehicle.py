"""The truck and its load, as far as road rules ask about them."""

from dataclasses import dataclass

# How open a road is. The order matters: the stricter of two is their minimum.
NO, DESTINATION, YES = 0, 1, 2
ACCESS_NAMES = ("no", "destination", "yes")


@dataclass(frozen=True)
class Truck:
    weight_t: float = 26.0
    height_m: float = 4.0
    width_m: float = 2.55
    length_m: float = 10.0
    axle_load_t: float = 11.5
    bogie_load_t: float = 19.0
    max_speed_kmh: float = 80.0

    @property
    def is_heavy(self) -> bool:
        return self.weight_t > 3.5

    def measure(self, name: str) -> float:
        """The size that an OSM limit such as `maxaxleload` restricts, named without its `max`."""
        return {
            "weight": self.weight_t,
            "weightrating": self.weight_t,
            "gcweight": self.weight_t,
            "axleload": min(self.axle_load_t, self.weight_t),
            "bogieload": min(self.bogie_load_t, self.weight_t),
            "height": self.height_m,
            "width": self.width_m,
            "length": self.length_m,
        }[name]


@dataclass(frozen=True)
class Load:
    tunnel_code: str = "B"  # ADR: "B" is the strictest, "none" passes every tunnel
    water_polluting: bool = True
    explosive: bool = False
    cargo_groups: tuple[str, ...] = ()  # national groups, as in `hazmat:A`
