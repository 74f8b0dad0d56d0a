/* A client's query, and the reply that is written over it. Any thread. */
#pragma once

#include <emmintrin.h>

#include "dns/answer.h"
#include "dns/cookie.h"

/** Bytes that may be read past the end of a query. */
#define DNS_QUERY_SLACK DNS_NAME_BLOCK

enum dns_query_status {
	DNS_QUERY_OK,
	DNS_QUERY_RUNT,     /**< No whole header: no reply. */
	DNS_QUERY_RESPONSE, /**< No reply. */
	DNS_QUERY_FORMERR,
	DNS_QUERY_NOTIMP,  /**< Another opcode, or a meta type that we lack. */
	DNS_QUERY_REFUSED, /**< A zone transfer, or a class other than IN. */
	DNS_QUERY_BADVERS,
	DNS_QUERY_COOKIE_ONLY, /**< No question but a cookie: a request for ours (RFC 7873, 5.4). */
};

struct dns_query {
	uint16_t flags;
	uint16_t udp_size;     /**< What the client can take, at least 512; 0 without EDNS. */
	uint16_t cookie_at;    /**< Where the first cookie option begins, or 0. */
	bool has_reply_cookie; /**< False after parsing; whoever checks the cookie sets it. */
	uint8_t reply_cookie[DNS_COOKIE_SIZE];
	/** name_size is 0 if there is no question to echo. */
	struct dns_question question;
};

struct dns_reply {
	const struct dns_answer *answer;
	uint32_t ttl;
	uint8_t extended_rcode; /**< BADVERS or BADCOOKIE in place of the answer's rcode, or 0. */
	uint8_t extended_error; /**< enum dns_ede */
};

/** Handles every message; dns_query_parse() hands it all but the commonest shape. */
enum dns_query_status dns_query_parse_any(struct dns_query *query, const uint8_t *message,
					  size_t size);

/** dns_question_init()'s handling of a name of @p size bytes, a block at a time. */
static inline void dns_fold_name(uint8_t *out, const uint8_t *name, size_t size)
{
	const __m128i lanes = _mm_setr_epi8(0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15);
	size_t at = 0;

	do {
		__m128i left = _mm_set1_epi8((char)MIN(size - at, (size_t)DNS_NAME_BLOCK));

#pragma GCC unroll 2
		for (int half = 0; half < DNS_NAME_BLOCK; half += 16, at += 16) {
			__m128i bytes = _mm_loadu_si128((const __m128i *)(name + at));
			/* Shifted so that 'A' to 'Z' are the 26 lowest signed values. */
			__m128i shifted = _mm_add_epi8(bytes, _mm_set1_epi8(128 - 'A'));
			__m128i upper = _mm_cmplt_epi8(shifted, _mm_set1_epi8(-128 + 26));
			__m128i inside = _mm_cmplt_epi8(
				_mm_add_epi8(lanes, _mm_set1_epi8((char)half)), left);

			bytes = _mm_or_si128(bytes, _mm_and_si128(upper, _mm_set1_epi8(0x20)));
			_mm_storeu_si128((__m128i *)(out + at), _mm_and_si128(bytes, inside));
		}
	} while (at < size);
}

/** Types that name no data: 0, OPT and the range that RFC 6895 keeps for meta types. */
static inline bool dns_type_is_meta(uint16_t type)
{
	return type == 0 || type == DNS_TYPE_OPT || (type >= 128 && type <= DNS_TYPE_ANY);
}

/** After any status but RUNT and RESPONSE, @p query is fit for dns_write_reply(). */
static inline enum dns_query_status dns_query_parse(struct dns_query *query, const uint8_t *message,
						    size_t size)
{
	/* The flags, then one question, no answer and no authority. */
	const uint64_t shape = (uint64_t)(DNS_FLAG_QR | DNS_OPCODE_MASK) << 48 | 0xffffffffffff;
	uint64_t header = load_be64(message + DNS_AT_FLAGS);
	size_t end = DNS_HEADER_SIZE, limit = MIN(size, (size_t)DNS_HEADER_SIZE + DNS_NAME_MAX);
	unsigned lengths = 0;

	for (; end < limit && message[end]; end += message[end] + 1U)
		lengths |= message[end];
	if (UNLIKELY((header & shape) != 1ULL << 32 || end >= limit || lengths > DNS_LABEL_MAX))
		return dns_query_parse_any(query, message, size);

	const uint8_t *opt = message + end + 5;
	uint16_t type = load_be16(message + end + 1), extra = load_be16(message + DNS_AT_ARCOUNT);
	uint8_t bits = header >> 48 & DNS_FLAG_CD ? DNS_ASK_CD : 0;

	if (UNLIKELY(extra > 1 || size != end + 5 + (size_t)extra * DNS_OPT_SIZE ||
		     load_be16(message + end + 3) != DNS_CLASS_IN || dns_type_is_meta(type)))
		return dns_query_parse_any(query, message, size);
	query->udp_size = 0;
	if (extra) {
		/* The root, type OPT, version 0, and no options. */
		if (UNLIKELY((load_be64(opt) & 0xffffff000000ff00) != (uint64_t)DNS_TYPE_OPT
									      << 40 ||
			     load_be16(opt + 9)))
			return dns_query_parse_any(query, message, size);
		query->udp_size = MAX(load_be16(opt + 3), (uint16_t)DNS_UDP_CLASSIC);
		bits |= opt[7] >> 7;
	}
	query->flags = (uint16_t)(header >> 48);
	query->cookie_at = 0;
	query->has_reply_cookie = false;
	query->question.type = type;
	query->question.bits = bits;
	query->question.name_size = (uint8_t)(end + 1 - DNS_HEADER_SIZE);
	dns_fold_name(query->question.name, message + DNS_HEADER_SIZE, end + 1 - DNS_HEADER_SIZE);
	return DNS_QUERY_OK;
}

/** Writes a reply of any kind; dns_write_reply() hands it all but the commonest. */
size_t dns_write_reply_any(uint8_t *message, const struct dns_query *query,
			   const struct dns_reply *reply, size_t limit, uint16_t edns_size);

static inline uint16_t dns_reply_flags(const struct dns_query *query,
				       const struct dns_answer *answer)
{
	uint16_t flags = DNS_FLAG_QR | DNS_FLAG_RA | answer->rcode |
			 (query->flags & (DNS_OPCODE_MASK | DNS_FLAG_RD | DNS_FLAG_CD));

	/* RFC 6840, section 5.8: only for a client that shows it knows the bit. */
	if ((answer->flags & DNS_ANSWER_AUTHENTIC) &&
	    ((query->flags & DNS_FLAG_AD) || (query->question.bits & DNS_ASK_DO)))
		flags |= DNS_FLAG_AD;
	return flags;
}

/**
 * Turns @p message, which begins with the query's header and question, into the reply.
 * An answer that does not fit @p limit (512 or more) is left out whole, and TC is set.
 * @param edns_size  The size that we advertise.
 * @return The reply's size.
 */
static inline size_t dns_write_reply(uint8_t *message, const struct dns_query *query,
				     const struct dns_reply *reply, size_t limit,
				     uint16_t edns_size)
{
	const struct dns_answer *answer = reply->answer;
	size_t start = dns_question_end(&query->question), end = start + answer->records_size;

	if (UNLIKELY(end + DNS_OPT_SIZE > limit || reply->extended_error || reply->extended_rcode ||
		     query->has_reply_cookie || !query->question.name_size))
		return dns_write_reply_any(message, query, reply, limit, edns_size);

	store_be64(message + DNS_AT_FLAGS,
		   (uint64_t)dns_reply_flags(query, answer) << 48 | 1ULL << 32 |
			   (uint32_t)answer->answer_count << 16 | answer->authority_count);
	store_be16(message + DNS_AT_ARCOUNT, query->udp_size != 0);
	memcpy(message + start, answer->data, answer->records_size);
	dns_answer_stamp(answer, message + start, reply->ttl);
	/* Written whether it is sent or not, which is cheaper than a branch. */
	dns_write_opt(message + end, edns_size, 0, query->question.bits, 0);
	return end + (query->udp_size ? DNS_OPT_SIZE : 0);
}
