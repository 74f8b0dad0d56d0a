"""The clients: queries over UDP and TCP whose replies are judged, and malformed frames."""

import dataclasses
import itertools
import random
import selectors
import socket

import dns.message

import frames
from harness.lab import SERVER_V6

from .judge import Question

SEED = 1
UDP_SOCKETS = 32
PATIENCE = 15  #: Seconds until a query counts as lost.
TCP_PIPELINE = 10

#: Share of the queries, kind of name, how many names (None: always a new one), types.
MIX = (
    (46, "hot", 100, ("A", "AAAA")),
    (12, "cold", None, ("A", "AAAA")),
    (10, "switch", 30, ("A",)),
    (8, "fake", 30, ("A",)),
    (4, "fake", None, ("A",)),
    (6, "ads", 1000, ("A", "AAAA", "HTTPS")),
    (5, "alias", 20, ("A", "AAAA")),
    (4, "absent", 20, ("A",)),
    (3, "fixed", 5, ("A",)),
    (2, "big", 5, ("TXT",)),
)
STYLES = ({}, {"payload": 1232}, {"payload": 512}, {"payload": 1232, "want_dnssec": True})

new_numbers = itertools.count()


def make_question(world, chance, ident, tcp):
    _, kind, names, types = chance.choices(MIX, [row[0] for row in MIX])[0]
    label = f"n{chance.randrange(names)}" if names else f"once{next(new_numbers)}"
    name, qtype = f"{label}.{kind}.test", chance.choice(types)
    spelling = "".join(chance.choice((letter, letter.upper())) for letter in name)
    query = dns.message.make_query(spelling, qtype, id=ident, **chance.choice(STYLES))
    return Question(name, qtype, query, query.to_wire(), tcp, world.now(), world.flushed_before,
                    world.reloads_done)


def both_families(server):
    return server.client, dataclasses.replace(server.client, address=SERVER_V6)


def ask_over_udp(server, judge, rate, ending):
    """Sends at `rate` whether replies come or not, from ports that reach both workers."""
    world, chance, waiting = judge.world, random.Random(SEED), {}
    sockets = [client.connect() for client in both_families(server) * (UDP_SOCKETS // 2)]
    selector = selectors.DefaultSelector()
    for sock in sockets:
        selector.register(sock, selectors.EVENT_READ)
    idents, due = itertools.cycle(range(0x10000)), world.now()
    while waiting or not ending.is_set():
        for key, _ in selector.select(0.1 if ending.is_set() else due - world.now()):
            wire = key.fileobj.recv(65535)
            if question := waiting.pop((key.fileobj, wire[:2]), None):
                judge.take(question, wire)
            else:
                world.fault("reply to no query", wire.hex())
        if world.now() >= due and not ending.is_set():
            due = max(due + 1 / rate, world.now() - 1)
            sock, question = chance.choice(sockets), make_question(world, chance, next(idents),
                                                                   tcp=False)
            waiting[sock, question.wire[:2]] = question
            sock.send(question.wire)
            world.count("queries over UDP")
        oldest = next(iter(waiting), None)
        if oldest and waiting[oldest].sent < world.now() - PATIENCE:
            world.fault("no reply", waiting.pop(oldest).name)


def ask_over_tcp(server, judge, ending):
    """One pipelined connection after another. Every fifth is left before its replies come."""
    world, chance = judge.world, random.Random(SEED + 1)
    while not ending.wait(0.5):
        with chance.choice(both_families(server)).connect(tcp=True) as sock:
            questions = {ident: make_question(world, chance, ident, tcp=True)
                         for ident in range(TCP_PIPELINE)}
            sock.sendall(b"".join(len(question.wire).to_bytes(2, "big") + question.wire
                                  for question in questions.values()))
            if chance.randrange(5) == 0:
                world.count("connections abandoned")
                continue
            with sock.makefile("rb") as stream:
                while questions:
                    world.count("queries over TCP")
                    wire = stream.read(int.from_bytes(stream.read(2), "big"))
                    if not wire:
                        raise ConnectionError("closed with replies owed")
                    judge.take(questions.pop(int.from_bytes(wire[:2], "big")), wire)


def damage(data, chance):
    damaged = bytearray(data[:chance.randrange(1, len(data))] if chance.randrange(3) == 0 else data)
    for _ in range(chance.randrange(1, 4)):
        damaged[chance.randrange(len(damaged))] = chance.choice((0, 0xc0, 0xff,
                                                                 chance.randrange(256)))
    return bytes(damaged)


def send_malformed(lab, world, rate, ending):
    """Frames with damage in the DNS message, the UDP header or the IP header, or pure noise."""
    wire, chance = frames.Wire(lab), random.Random(SEED + 2)
    wire.socket.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 0)
    query = frames.query("n0.hot.test", payload=1232)
    makers = (lambda: frames.ipv4(frames.udp(damage(query, chance))),
              lambda: frames.ipv4(damage(frames.udp(query), chance)),
              lambda: damage(frames.ipv4(frames.udp(query)), chance),
              lambda: frames.ipv4(frames.udp(chance.randbytes(chance.randrange(1400)))))
    while not ending.wait(len(makers) / rate):
        for make in makers:
            wire.send(make(), tag=chance.choice((0, 0, 0, 7)))
            world.count("malformed frames")
