/* Our side of an exchange with an upstream: the query we send and the verdict on its response. */
#pragma once

#include "dns/builder.h"

#define DNS_UPSTREAM_QUERY_MAX 320

/**
 * Writes a recursive query that also asks for the AD bit. Returns its size.
 * @param edns_size  0 for no OPT record.
 * @param subnet     Sent as the client subnet unless NULL.
 */
size_t dns_write_query(uint8_t out[DNS_UPSTREAM_QUERY_MAX], uint16_t id,
		       const struct dns_question *question, uint16_t edns_size,
		       const struct ip_prefix *subnet);

enum dns_verdict {
	DNS_RESPONSE_FINAL,     /**< Data, NODATA or NXDOMAIN: usable. */
	DNS_RESPONSE_TRUNCATED, /**< Ask again over TCP. */
	DNS_RESPONSE_ERROR,     /**< Another rcode, such as SERVFAIL. */
	DNS_RESPONSE_REFERRAL,  /**< The server points elsewhere; never a final answer. */
	DNS_RESPONSE_UNRELATED, /**< Not a response to this question. */
	DNS_RESPONSE_MALFORMED,
};

struct dns_response {
	const struct dns_answer *answer; /**< If FINAL. Lives in the builder. */
	uint32_t ttl;                    /**< The least of its records; 0 forbids caching. */
	bool negative;                   /**< NXDOMAIN, or no data at the end of the aliases. */
	bool partial; /**< A server that does not recurse left the last alias unresolved. */
	bool has_edns;
	uint16_t rcode; /**< With the extended bits. */
};

/**
 * Checks @p message against @p question and keeps only what answers it: the alias chain, the
 * data at its end, the SOA of a negative answer and, with DO, their signatures and proofs.
 * The caller has checked the sender and the ID.
 */
enum dns_verdict dns_judge_response(struct dns_builder *builder,
				    const struct dns_question *question, const uint8_t *message,
				    size_t size, struct dns_response *response);
