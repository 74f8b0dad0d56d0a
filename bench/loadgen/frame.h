/* Queries as prebuilt Ethernet frames, and the judging of their replies. */
#pragma once

#include "base/ip.h"
#include "dns/protocol.h"
#include "dpdk.h"
#include "loadgen/names.h"

#define FRAME_UDP_AT_V4 (RTE_ETHER_HDR_LEN + sizeof(struct rte_ipv4_hdr))
#define FRAME_UDP_AT_V6 (RTE_ETHER_HDR_LEN + sizeof(struct rte_ipv6_hdr))

#define FRAME_SIZE_MAX 160
#define DNS_PORT_NUMBER 53

/** One end of the wire. */
struct station {
	struct rte_ether_addr mac;
	struct ip v4, v6;
};

struct path {
	struct station client, server;
	struct station upstream; /**< Its MAC is the client's if we play it, else zero. */
};

/** The ID of all the queries of a flood. It lies beyond the window of a flood workload. */
#define FLOOD_ID UINT16_MAX

/** The parts of a flood workload, which are counted apart. All other queries count as hits. */
enum query_part {
	PART_HITS,
	PART_MISSES,
	PART_FLOOD,
	PARTS
};

/** How a question is put. */
struct query_style {
	enum query_part part;
	bool ipv6, edns;
	bool unique;        /**< The name takes a serial number each time it is sent. */
	uint64_t uppercase; /**< One bit for each character of the name. */
};

/** A frame that lacks only its ID, source port and checksum, and what must come back. */
struct query {
	uint16_t sum; /**< Of all that the UDP checksum covers and that never changes. */
	uint16_t type;
	uint8_t size, udp_at, question_size;
	bool unique;
	uint8_t part; /**< enum query_part */
	uint8_t data_size, data[NAMES_DATA_MAX];
	uint8_t frame[];
};

/** What query_build() may write, and the functions below may read, from the start of a query. */
#define QUERY_SIZE_MAX 256

/** Where another query can follow. */
static inline struct query *query_end(const struct query *query)
{
	return RTE_PTR_ADD(query, RTE_ALIGN_CEIL(sizeof(*query) + query->size, sizeof(uint16_t)));
}

enum expectation {
	EXPECT_ANSWER, /**< The zone's data, or NXDOMAIN for a blocked name. */
	EXPECT_ECHO,   /**< The question, from the reflector. */
	EXPECT_FAKEIP, /**< An address in 198.18.0.0/15. */
};

/** A DNS message inside a frame. */
struct datagram {
	const uint8_t *frame, *dns;
	uint16_t size, id;
	uint16_t source_port, port;
};

void query_build(struct query *query, const struct path *path, const struct named_record *record,
		 const struct query_style *style);

/** Writes query->size bytes, and may spoil the rest of FRAME_SIZE_MAX. @p serial gives the source
 * port and, if unique, the name. */
void query_emit(const struct query *query, uint16_t id, uint32_t serial, uint8_t *frame);

/** Writes a datagram for the server's discard port, likewise. */
void query_emit_discard(const struct query *query, uint8_t *frame);

/** The source port of the query with this serial number. */
static inline uint16_t query_port(uint32_t serial)
{
	return 0x8000 | (serial & 0x7fff);
}

/** False unless the frame holds UDP with room for a DNS header. */
bool datagram_parse(const uint8_t *frame, size_t size, struct datagram *datagram);
bool datagram_is_query_for(const struct datagram *datagram, const struct station *station);
/** Whether its checksums are right. Over IPv4, UDP may go without. */
bool datagram_is_intact(const struct datagram *datagram);

/**
 * Puts the headers of a reply to @p query before the @p dns_size bytes that @p frame holds, at the
 * offset of the query's own message. @return The size of the frame.
 */
size_t datagram_write_back(const struct datagram *query, size_t dns_size, uint8_t *frame);

/**
 * Whether @p reply answers @p query as emitted with @p serial. Checksums and the address are
 * sampled. Reads, and ignores, up to 64 bytes past the reply.
 */
bool reply_is_correct(const struct datagram *reply, const struct query *query, uint32_t serial,
		      enum expectation expectation);

/** Whether @p reply is a SERVFAIL without records. */
bool reply_is_failure(const struct datagram *reply);

/** Writes Ethernet and IPv6 headers, and returns where the payload goes. */
uint8_t *frame_begin_v6(uint8_t *frame, const struct path *path, uint8_t protocol,
			uint16_t payload_size);
/** Writes an Ethernet header, and returns where the payload goes. */
uint8_t *frame_begin(uint8_t *frame, const struct path *path, uint16_t ether_type);
