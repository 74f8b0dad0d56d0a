"""The other resolvers: one thread each, ample cache, and no contact but the local upstream.

None validates DNSSEC or logs queries, since shardns does neither here.
"""

from dataclasses import dataclass


@dataclass(frozen=True)
class Peer:
    name: str
    package: str
    command: str  #: With {config}.
    config: str  #: With {address}, {upstream}, {upstream_port}, {directory} and {entries}.


DNSDIST = Peer("dnsdist", "dnsdist", "dnsdist --supervised --disable-syslog -C {config}", """\
setSecurityPollSuffix("")
setLocal("{address}:53")
setACL("10.0.0.0/8")
setUDPMultipleMessagesVectorSize(32)
setUDPSocketBufferSizes(4194304, 4194304)
setRingBuffersSize(10, 1)
newServer({{address="{upstream}:{upstream_port}"}}):setUp()
getPool(""):setCache(newPacketCache({entries}, {{maxTTL=86400}}))
""")

UNBOUND = Peer("Unbound", "unbound", "unbound -d -c {config}", """\
server:
    interface: {address}
    access-control: 10.0.0.0/8 allow
    username: ""
    chroot: ""
    pidfile: ""
    directory: "{directory}"
    use-syslog: no
    verbosity: 0
    num-threads: 1
    module-config: "iterator"
    trust-anchor-signaling: no
    root-key-sentinel: no
    do-not-query-localhost: no
    qname-minimisation: no
    minimal-responses: yes
    rrset-roundrobin: no
    msg-cache-size: 1g
    rrset-cache-size: 1g
    so-rcvbuf: 4m
    so-sndbuf: 4m
    outgoing-range: 960
    num-queries-per-thread: 512
forward-zone:
    name: "."
    forward-addr: {upstream}@{upstream_port}
""")

KNOT_RESOLVER = Peer("Knot Resolver", "knot-resolver", "kresd -n -c {config} {directory}", """\
log_target('stderr')
trust_anchors.remove('.')
for _, name in ipairs({{'ta_update', 'ta_signal_query', 'ta_sentinel', 'priming',
                       'detect_time_skew', 'detect_time_jump', 'watchdog'}}) do
    modules.unload(name)
end
net.listen('{address}', 53, {{kind = 'dns'}})
cache.open(1 * GB, 'lmdb://{directory}')
policy.add(policy.all(policy.STUB('{upstream}@{upstream_port}')))
""")

SMARTDNS = Peer("SmartDNS", "smartdns", "smartdns -f -p - -c {config}", """\
bind {address}:53
server {upstream}:{upstream_port}
cache-size {entries}
cache-persist no
prefetch-domain no
speed-check-mode none
response-mode fastest-response
dualstack-ip-selection no
rr-ttl-min 86400
log-level fatal
log-file {directory}/smartdns.log
""")

PEERS = (DNSDIST, UNBOUND, KNOT_RESOLVER, SMARTDNS)
