"""Compiles the protocol into the package, as descriptors that any Protobuf runtime can load."""

from pathlib import Path
from typing import Any

from grpc_tools import protoc
from hatchling.builders.hooks.plugin.interface import BuildHookInterface


class ProtocolHook(BuildHookInterface):  # type: ignore[misc]
    def initialize(self, version: str, build_data: dict[str, Any]) -> None:
        protocol = Path(self.root).parents[1] / "proto"
        output = Path(self.root) / "voxhub/_protocol.binpb"
        sources = sorted(map(str, protocol.glob("voxhub/v1/*.proto")))
        if not sources and output.exists():  # As in a source distribution.
            return
        # An editable install reads this file, and must never see half of it.
        partial = output.with_suffix(".partial")
        flags = [f"--proto_path={protocol}", f"--descriptor_set_out={partial}", "--include_imports"]
        if not sources or protoc.main(["protoc", *flags, *sources]) != 0:
            raise RuntimeError(f"cannot compile {protocol}; build within voxhub's source folder")
        partial.replace(output)
