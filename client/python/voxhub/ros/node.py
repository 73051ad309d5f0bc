"""Joins ROS 2 through Cyclone DDS, with no ROS installed. Messages are those of `rosbags`."""

import functools
import os
import re
from collections.abc import Callable, Iterator
from typing import Any

from cyclonedds import builtin, core, domain, idl, pub, sub, topic, util
from cyclonedds.core import Policy, Qos
from rosbags.interfaces import Nodetype
from rosbags.typesys import Stores, get_typestore

from .messages import Message

_STORE = get_typestore(Stores.LATEST)
_LOOPBACK = """<CycloneDDS><Domain>
  <General>
    <Interfaces><NetworkInterface address="127.0.0.1"/></Interfaces>
    <AllowMulticast>false</AllowMulticast>
  </General>
  <Discovery>
    <ParticipantIndex>auto</ParticipantIndex>
    <MaxAutoParticipantIndex>32</MaxAutoParticipantIndex>
    <Peers><Peer address="127.0.0.1"/></Peers>
  </Discovery>
</Domain></CycloneDDS>"""
_RELIABLE = Policy.Reliability.Reliable(util.duration(milliseconds=100))


def make(kind: str, /, **fields: Any) -> Message:
    return _STORE.types[kind](**fields)


def _field_type(node: Any) -> Any:
    shape, details = node
    if shape == Nodetype.NAME:
        return _struct(details)
    if shape == Nodetype.BASE:
        return {"string": str, "bool": bool}.get(details[0]) or getattr(idl.types, details[0])
    item, length = details
    return (
        idl.types.array[_field_type(item), length]
        if shape == Nodetype.ARRAY
        else idl.types.sequence[_field_type(item)]
    )


@functools.cache
def _struct(kind: str) -> Any:
    """DDS learns the type from its fields. A sample has only `cdr`, its bytes: `rosbags`
    reads an image into an array at once, where Cyclone's binding would make a list of its bytes."""
    package, _, name = kind.split("/")
    fields = {field: _field_type(node) for field, node in _STORE.fielddefs[kind][1]}
    struct = idl.make_idl_struct(name, f"{package}.msg.dds_.{name}_", fields)

    def wrap(data: bytes) -> Any:
        sample = object.__new__(struct)
        sample.cdr = data
        return sample

    struct.deserialize = staticmethod(wrap)
    struct.serialize = lambda sample, **options: sample.cdr
    return struct


class Node:
    """It heeds ROS_DOMAIN_ID, CYCLONEDDS_URI, and ROS's two ways of asking for loopback alone."""

    def __init__(self) -> None:
        number = int(os.environ.get("ROS_DOMAIN_ID") or 0)
        is_local = (
            os.environ.get("ROS_LOCALHOST_ONLY") == "1"
            or os.environ.get("ROS_AUTOMATIC_DISCOVERY_RANGE") == "LOCALHOST"
        )
        self._domain = domain.Domain(number, _LOOPBACK) if is_local else None
        self._participant = domain.DomainParticipant(number)
        self._directory = builtin.BuiltinDataReader(
            self._participant, builtin.BuiltinTopicDcpsPublication
        )
        self._waitset = core.WaitSet(self._participant)
        self._types: dict[str, str] = {}
        self._offers: dict[str, list[Qos]] = {}
        self._readers: dict[str, tuple[Any, Any]] = {}

    def discover(self) -> dict[str, str]:
        """The types of the topics that others have published so far."""
        for offer in self._directory.take(1000):
            kind = re.fullmatch(
                r"(\w+)::msg::dds_::(\w+)_", getattr(offer, "type_name", None) or ""
            )
            if (
                kind
                and offer.topic_name.startswith("rt/")
                and offer.participant_key != self._participant.guid
            ):
                self._types[offer.topic_name[2:]] = f"{kind[1]}/msg/{kind[2]}"
                self._offers.setdefault(offer.topic_name[2:], []).append(offer.qos)
        return self._types

    def subscribe(self, name: str, depth: int) -> None:
        """To a topic that was discovered, with as much care as all its publishers take."""
        if name in self._readers:
            return
        offers = self._offers[name]
        is_reliable = all(Policy.Reliability.BestEffort not in qos for qos in offers)
        is_latched = all(Policy.Durability.TransientLocal in qos for qos in offers)
        qos = Qos(
            _RELIABLE if is_reliable else Policy.Reliability.BestEffort,
            Policy.Durability.TransientLocal if is_latched else Policy.Durability.Volatile,
            Policy.History.KeepLast(depth),
            Policy.IgnoreLocal.Participant,
        )
        reader = sub.DataReader(self._participant, self._topic(name, self._types[name]), qos)
        news = core.ReadCondition(
            reader, core.SampleState.Any | core.ViewState.Any | core.InstanceState.Any
        )
        self._waitset.attach(news)
        self._readers[name] = reader, news

    def keep_only(self, names: list[str]) -> None:
        for name in set(self._readers) - set(names):
            self._waitset.detach(self._readers.pop(name)[1])

    def receive(self, timeout_s: float) -> Iterator[tuple[str, Message]]:
        self._waitset.wait(util.duration(seconds=timeout_s))
        for name, (reader, _) in self._readers.items():
            for sample in reader.take(1000):
                if sample.sample_info.valid_data:
                    yield name, _STORE.deserialize_cdr(sample.cdr, self._types[name])

    def publisher(self, name: str, kind: str, latched: bool = False) -> Callable[[Message], None]:
        qos = Qos(
            _RELIABLE,
            Policy.Durability.TransientLocal if latched else Policy.Durability.Volatile,
            Policy.History.KeepLast(1 if latched else 100),
            Policy.DataRepresentation(use_cdrv0_representation=True),
        )
        writer = pub.DataWriter(self._participant, self._topic(name, kind), qos)
        return lambda m: writer.write(
            _struct(kind).deserialize(bytes(_STORE.serialize_cdr(m, kind)))
        )

    def _topic(self, name: str, kind: str) -> Any:
        return topic.Topic(self._participant, "rt/" + name.lstrip("/"), _struct(kind))
