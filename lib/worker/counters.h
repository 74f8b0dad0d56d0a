/* What a worker and its packet source count. Only the worker's thread writes them. */
#pragma once

#include "base/counter.h"
#include "worker/tallies.h"

#define WORKER_COUNTERS(X)                                                                         \
	X(queries, "DNS messages received from clients")                                           \
	X(cache_hits, "queries answered from the cache within the TTL")                            \
	X(cache_stale_hits, "queries answered with an expired answer")                             \
	X(cache_misses, "queries that waited for an upstream")                                     \
	X(shard_hits, "hits, fresh or stale, answered without a resolver")                         \
	X(resolver_requests, "queries that a worker passed to a resolver")                         \
	X(blocked, "queries answered or dropped by a blocking rule")                               \
	X(local_answers, "other queries answered without an upstream")                             \
	X(refused, "queries answered REFUSED")                                                     \
	X(malformed, "client packets that could not be parsed")                                    \
	X(servfail, "queries answered SERVFAIL")                                                   \
	X(truncated, "replies sent with TC")                                                       \
	X(rate_limited, "queries over the rate limit, dropped or answered with TC")                \
	X(zone_limited, "queries answered SERVFAIL because their zone was limited")                \
	X(cookies_proven, "queries with a valid server cookie")                                    \
	X(query_events_lost, "queries that the query log could not keep up with")                  \
	X(list_hits_lost, "names that the hit files could not keep up with")                       \
	X(dropped_rate_limit, "queries dropped by the rate limit")                                 \
	X(dropped_zone_limit, "a limited zone's queries that a worker had no time to reply to")    \
	X(dropped_malformed, "malformed packets that got no reply")                                \
	X(dropped_response, "messages that were responses")                                        \
	X(dropped_policy, "queries dropped by a rule")                                             \
	X(dropped_resolver_full,                                                                   \
	  "misses dropped because they came faster than a resolver took them")                     \
	X(dropped_checksum, "packets with a wrong IP or UDP checksum")                             \
	X(dropped_bad_source, "queries from an address or port that must get no reply")            \
	X(dropped_proxy_header, "datagrams and connections with a wrong or missing PROXY header")  \
	X(dropped_not_ours, "frames for another host or VLAN")                                     \
	X(dropped_kernel_full, "frames for the kernel dropped because its ring was full")          \
	X(dropped_unsolicited, "datagrams from an upstream that answer no query in flight")        \
	X(dropped_uplink_full, "upstream replies dropped because a resolver's ring was full")      \
	X(dropped_no_mbuf, "replies dropped for want of a packet buffer")                          \
	X(dropped_socket_full, "queries dropped by the kernel because a socket was full")          \
	X(dropped_tx_full, "replies that the device or socket did not take")                       \
	X(dropped_connection_closed, "replies whose connection had closed")                        \
	X(kernel_frames, "frames passed to the kernel through a TAP device")                       \
	X(tcp_connections, "stream connections accepted")                                          \
	X(tcp_connections_shed, "stream connections closed or refused at a limit")                 \
	X(busy_ns, "nanoseconds spent on bursts that held work")

#define WORKER_GAUGES(X) X(shard_entries, "answers held in the workers' shards")

/** Bucket N counts the waits of up to 2^N ms that no earlier one does; the last, all the rest. */
#define WORKER_WAIT_BUCKETS 15

struct worker_counters {
#define X(name, help) struct counter name;
	WORKER_COUNTERS(X)
	WORKER_GAUGES(X)
#undef X
	/** How long the queries that went to a resolver took. Shard hits take no whole millisecond.
	 */
	struct counter waits[WORKER_WAIT_BUCKETS], waited_ms;
	struct tallies tallies;
};
