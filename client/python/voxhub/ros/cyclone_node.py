"""Joins ROS 2 through Cyclone DDS, with no ROS installed."""

import functools
import os
import re
from collections.abc import Iterator, Mapping
from typing import Any
from xml.sax.saxutils import quoteattr

from cyclonedds import builtin, core, domain, idl, pub, sub, topic, util
from cyclonedds.core import Policy, Qos
from rosbags.interfaces import Nodetype

from . import cdr
from .messages import Message
from .node import Offer, Publish, readers_for

# Fast DDS 3 announces types that Cyclone DDS cannot look up, so its topics match by name. 1.15 is
# its vendor's id.
_COMPATIBILITY = """<Compatibility>
  <IgnoreTypeInformation>1.15</IgnoreTypeInformation>
</Compatibility>"""
_LOOPBACK = """<General>
  <Interfaces><NetworkInterface address="127.0.0.1"/></Interfaces>
  <AllowMulticast>false</AllowMulticast>
</General>"""
_PEERS = """<Discovery>
  <ParticipantIndex>auto</ParticipantIndex>
  <MaxAutoParticipantIndex>32</MaxAutoParticipantIndex>
  <Peers>{}</Peers>
</Discovery>"""
_RELIABLE = Policy.Reliability.Reliable(util.duration(milliseconds=100))


def configuration(environment: Mapping[str, str]) -> str:
    """Later parts of it go before earlier ones."""
    is_local = (
        environment.get("ROS_LOCALHOST_ONLY") == "1"
        or environment.get("ROS_AUTOMATIC_DISCOVERY_RANGE") == "LOCALHOST"
    )
    peers = [peer for peer in environment.get("ROS_STATIC_PEERS", "").split(";") if peer]
    parts = [_COMPATIBILITY, _LOOPBACK if is_local and not peers else ""]
    if peers := (["127.0.0.1"] if is_local else []) + peers:
        parts.append(_PEERS.format("".join(f"<Peer address={quoteattr(p)}/>" for p in peers)))
    own = f"<CycloneDDS><Domain>{''.join(parts)}</Domain></CycloneDDS>"
    return ",".join(filter(None, [own, environment.get("CYCLONEDDS_URI")]))


def _qos(kind: str, offer: Offer, depth: int, *more: Any) -> Qos:
    return Qos(
        _RELIABLE if offer.is_reliable else Policy.Reliability.BestEffort,
        Policy.Durability.TransientLocal if offer.is_latched else Policy.Durability.Volatile,
        Policy.History.KeepLast(depth),
        # Nodes from Jazzy on warn of an endpoint that lacks it.
        Policy.Userdata(f"typehash={cdr.STORE.hash_rihs01(kind)};".encode()),
        *more,
    )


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
    fields = {field: _field_type(node) for field, node in cdr.STORE.fielddefs[kind][1]}
    struct = idl.make_idl_struct(name, f"{package}.msg.dds_.{name}_", fields)

    def wrap(data: bytes) -> Any:
        sample = object.__new__(struct)
        sample.cdr = data
        return sample

    struct.deserialize = staticmethod(wrap)
    struct.serialize = lambda sample, **options: sample.cdr
    return struct


class CycloneNode:
    def __init__(self) -> None:
        number = int(os.environ.get("ROS_DOMAIN_ID") or 0)
        self._domain = domain.Domain(number, configuration(os.environ))
        self._participant = domain.DomainParticipant(number)
        self._directory = builtin.BuiltinDataReader(
            self._participant, builtin.BuiltinTopicDcpsPublication
        )
        self._waitset = core.WaitSet(self._participant)
        self._types: dict[str, str] = {}
        self._offers: dict[str, set[Offer]] = {}
        self._kinds: dict[str, str] = {}  # These are of the subscriptions.
        self._readers: dict[tuple[str, Offer], tuple[Any, Any]] = {}

    def discover(self) -> dict[str, str]:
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
                self._offers.setdefault(offer.topic_name[2:], set()).add(
                    Offer(
                        Policy.Reliability.BestEffort not in offer.qos,
                        Policy.Durability.TransientLocal in offer.qos,
                    )
                )
        return self._types

    def subscribe(self, name: str, kind: str, depth: int) -> None:
        self._kinds[name] = kind
        wanted = readers_for(self._offers.get(name, set()))
        self._drop([key for key in self._readers if key[0] == name and key[1] not in wanted])
        for offer in wanted:
            if (name, offer) in self._readers:
                continue
            qos = _qos(kind, offer, depth, Policy.IgnoreLocal.Participant)
            reader = sub.DataReader(self._participant, self._topic(name, kind), qos)
            news = core.ReadCondition(
                reader, core.SampleState.Any | core.ViewState.Any | core.InstanceState.Any
            )
            self._waitset.attach(news)
            self._readers[name, offer] = reader, news

    def keep_only(self, names: list[str]) -> None:
        self._drop([key for key in self._readers if key[0] not in names])

    def receive(self, timeout_s: float) -> Iterator[tuple[str, Message]]:
        self._waitset.wait(util.duration(seconds=timeout_s))
        for (name, _), (reader, _) in self._readers.items():
            for sample in reader.take(1000):
                if sample.sample_info.valid_data:
                    yield name, cdr.deserialize(sample.cdr, self._kinds[name])

    def publisher(self, name: str, kind: str, latched: bool = False) -> Publish:
        representation = Policy.DataRepresentation(use_cdrv0_representation=True)
        qos = _qos(kind, Offer(True, latched), 1 if latched else 100, representation)
        writer = pub.DataWriter(self._participant, self._topic(name, kind), qos)
        return lambda message: writer.write(_struct(kind).deserialize(cdr.serialize(message)))

    def close(self) -> None:
        self.keep_only([])

    def _drop(self, keys: list[tuple[str, Offer]]) -> None:
        for key in keys:
            self._waitset.detach(self._readers.pop(key)[1])

    def _topic(self, name: str, kind: str) -> Any:
        return topic.Topic(self._participant, "rt/" + name.lstrip("/"), _struct(kind))
