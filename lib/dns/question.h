/* What is asked, in the form that caches, rules and upstreams use. The class is always IN. */
#pragma once

#include "dns/name.h"

/** The query's bits that change the answer. */
enum {
	DNS_ASK_DO = 1,
	DNS_ASK_CD = 2,
	DNS_ASK_VARIANTS = 4
};

/** Names are folded, hashed and compared in blocks of this size. */
#define DNS_NAME_BLOCK 32

struct dns_question {
	uint16_t type;
	uint8_t bits;                   /**< DNS_ASK_* */
	uint8_t name_size;              /**< The final zero included. */
	uint8_t name[DNS_NAME_MAX + 1]; /**< Lower case, zero-filled to a whole block. */
};

/** Fills @p question from a wire name in any case. */
void dns_question_init(struct dns_question *question, const uint8_t *name, uint16_t type,
		       uint8_t bits);

/** Where the records begin in a message about @p question. */
static inline size_t dns_question_end(const struct dns_question *question)
{
	return DNS_HEADER_SIZE + question->name_size + 4U;
}
