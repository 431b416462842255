"""Recognize a file by its content, and hand it to its reader."""

from topologies.builder import NetworkBuilder
from topologies.formats import documents, native
from topologies.formats.traffic import Traffic


def read_network(text: str, builder: NetworkBuilder) -> None:
    native.read_network(documents.parse_document(text), builder)


def read_demands(text: str, traffic: Traffic) -> None:
    native.read_demands(documents.parse_document(text), traffic)
