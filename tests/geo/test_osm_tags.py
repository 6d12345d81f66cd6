import math

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from geo.osm import values
from geo.osm.access import barrier_access, way_access
from geo.osm.travel import directions, speed_kmh
from geo.osm.vehicle import ACCESS_NAMES, Load, Truck


def parse(text):
    return {"highway": "primary", **dict(pair.split("=", 1) for pair in text.split(" & ") if pair)}


def access(text, truck=None, direction="forward", **load):
    unread = set()
    level = way_access(parse(text), direction, truck or Truck(), Load(**{"tunnel_code": "D", **load}), unread)
    return ACCESS_NAMES[level] + "?" * bool(unread)


ACCESS = {
    "yes": [
        *("", "access=no & hgv=yes", "access=no & motor_vehicle=designated", "hazmat=designated"),
        *("hazmat:B=no", "hazmat:C=no", "hazmat:adr_tunnel_cat=C", "hazmat:adr_tunnel_cat=A"),
        *("hazmat:water=permissive", "hazmat:explosive=no", "motorcar=no & hgv=yes", "hgv:backward=no"),
        *("maxweight=26", "maxweight=26000 kg", "maxweight=26,000 kg", "maxweight=29 st", "maxweight=none"),
        *("maxheight=4", "maxheight=4.0 m", "maxheight=default", "maxheight=13'2\"", "maxlength=10"),
        *("maxweight:bus=3", "access:lanes=yes|no", "hgv:conditional=no @ (weight>40)", "construction=minor"),
        "service=driveway & hgv=yes",
    ],
    "destination": [
        *("hazmat=destination", "hazmat=delivery", "hgv=destination", "access=private", "vehicle=customer"),
        *("hgv=agricultural;delivery", "goods=destination", "service=parking_aisle", "seasonal=summer"),
        "hazmat:water=destination",
        "hgv:conditional=destination @ (6:00-11:00)",
        "hgv=no & hgv:conditional=yes @ delivery",
        "maxweight=7.5 & maxweight:conditional=none @ destination",
        "maxweight:hgv=7.5 & maxweight:hgv:conditional=none @ destination",
    ],
    "no": [
        *("hazmat=no", "access=yes & hgv=no", "hgv=no & hazmat=yes", "hgv=yes & hazmat=no", "motorcar=no"),
        *("access=no & motorcar=yes", "motor_vehicle=agricultural", "access=psv", "service=emergency_access"),
        *("hazmat:D=no", "hazmat:E=no", "hazmat=yes & hazmat:E=no", "hazmat:adr_tunnel_cat=D"),
        *("hazmat=yes & hazmat:adr_tunnel_cat=e", "hazmat:water=no", "hgv:forward=no", "hgv:lanes=no|no"),
        *("maxweight=3.5", "maxweight=3,5", "maxweight=3500 kg", "maxweight=10 st", "maxweight=12000 lbs"),
        *("maxweight=28 st", "maxweight=3500", "maxweightrating=7.5", "maxweightrating:hgv=12"),
        *("maxheight=3.8 m", "maxheight=12'6\"", "maxheight=below_default", "maxheight:physical=3.9"),
        *("maxwidth=2", "maxlength=8", "maxaxleload=8", "4wd_only=yes", "smoothness=impassable"),
        "hazmat:conditional=no @ (Mo-Fr 06:00-20:00; Sa 08:00-12:00)",
        "access:conditional=no @ (7:30-19:00 AND weight>7.5)",
        "maxweight:conditional=7.5 @ (22:00-06:00)",
        "hgv=no & hgv:conditional=yes @ (06:00-11:00)",
    ],
    "no?": ["hgv=perhaps", "maxweight=heavy", "hazmat:adr_tunnel_cat=Z", "hazmat:conditional=no"],
    "yes?": ["hazmat:A=destination", "hazmat:A:forward=no"],
}


@pytest.mark.parametrize(("text", "level"), [(text, level) for level in ACCESS for text in ACCESS[level]])
def test_access(text, level):
    assert access(text) == level


@pytest.mark.parametrize(
    ("code", "barred"), [("B", "BCDE"), ("C", "CDE"), ("D", "DE"), ("E", "E"), ("none", "")]
)
@pytest.mark.parametrize("tag", ["hazmat:{}=no", "hazmat:adr_tunnel_cat={}"])
def test_a_load_is_barred_from_its_category_and_later_letters(code, barred, tag):
    assert "".join(x for x in "BCDE" if access(tag.format(x), tunnel_code=code) == "no") == barred


def test_cargo_rules_bind_only_their_loads():
    assert access("hazmat:water=no", water_polluting=False) == "yes"
    assert access("hazmat:explosive=no", explosive=True) == "no"
    assert access("hazmat:A=destination", cargo_groups=("A",)) == "destination"


def test_a_van_is_not_an_hgv():
    assert access("hgv=no & maxweight=3500 kg & maxaxleload=8", Truck(weight_t=3.5)) == "yes"


@pytest.mark.parametrize(
    ("read", "text", "value"),
    [
        (values.read_tonnes, "3,5", 3.5),
        (values.read_tonnes, "2.5 t", 2.5),
        (values.read_tonnes, "3.500 kg", 3.5),
        (values.read_tonnes, "10 st", 9.0718474),
        (values.read_tonnes, "12000 lbs", 5.4431084),
        (values.read_metres, "12'6\"", 3.81),
        (values.read_metres, "12 ft 6 in", 3.81),
        (values.read_metres, "380", 3.8),
        (values.read_minutes, "1:30", 90),
        (values.read_minutes, "PT45M", 45),
    ],
)
def test_units(read, text, value):
    assert read(text) == pytest.approx(value)


@pytest.mark.parametrize(
    ("text", "kmh", "is_unread"),
    [
        ("maxspeed=30 mph", 48.28032, False),
        ("maxspeed=none", 60, False),
        ("maxspeed=signals", 60, False),
        ("maxspeed=DE:urban", 50, False),
        ("maxspeed=DE:zone:30", 30, False),
        ("maxspeed=50;80", 50, False),
        ("maxspeed=walk", 7, False),
        ("maxspeed=120", 80, False),
        ("maxspeed=70 & maxspeed:hgv=40", 40, False),
        ("maxspeed=70 & maxspeed:conditional=30 @ (22:00-06:00)", 30, False),
        ("maxspeed:type=IS:zone30", 30, False),
        ("maxspeed=0", 60, True),
        ("maxspeed=brisk", 60, True),
    ],
)
def test_speed(text, kmh, is_unread):
    unread = set()
    assert speed_kmh(parse(text), "forward", Truck(), unread) == pytest.approx(kmh)
    assert bool(unread) == is_unread


@pytest.mark.parametrize(
    ("text", "allowed"),
    [
        ("oneway=yes", (True, False)),
        ("oneway=-1", (False, True)),
        ("oneway=reversible", (False, False)),
        ("oneway=alternating", (True, True)),
        ("junction=roundabout", (True, False)),
        ("highway=motorway", (True, False)),
        ("highway=motorway & oneway=no", (True, True)),
        ("oneway:motor_vehicle=yes", (True, False)),
        ("oneway=yes & oneway:bus=no", (True, False)),
        ("oneway:conditional=-1 @ (07:00-09:00)", (False, True)),
    ],
)
def test_one_way_rules(text, allowed):
    assert directions(parse(text), Truck(), set()) == allowed


@pytest.mark.parametrize(
    ("text", "level"),
    [
        ("barrier=bollard", "no"),
        ("barrier=block & access=private", "no"),
        ("barrier=bollard & hgv=yes", "yes"),
        ("barrier=gate", "yes"),
        ("barrier=lift_gate & access=private", "destination"),
        ("barrier=height_restrictor & maxheight=2.2", "no"),
    ],
)
def test_barriers(text, level):
    assert ACCESS_NAMES[barrier_access(parse(text), Truck(), Load(), set())] == level


WORDS = st.sampled_from([*"0123456789.,;@()'\"| -<>=²", "no", "yes", "kg", "mph", "weight", "DE:", "9" * 400])
KEYS = st.tuples(
    st.sampled_from(
        ["hgv", "hazmat", "hazmat:adr_tunnel_cat", "maxweight", "maxheight", "maxspeed", "oneway"]
    ),
    st.sampled_from(["", ":conditional", ":forward", ":lanes", ":hgv", ":"]),
).map("".join)


@settings(max_examples=400)
@given(st.dictionaries(KEYS, st.lists(WORDS, max_size=8).map("".join) | st.text(max_size=8), max_size=4))
def test_any_tags_give_a_level_and_a_usable_speed(tags):
    tags = {"highway": "primary", **tags}
    assert way_access(tags, "forward", Truck(), Load(), set()) in (0, 1, 2)
    assert len(directions(tags, Truck(), set())) == 2
    assert 0 < speed_kmh(tags, "forward", Truck(), set()) < math.inf
