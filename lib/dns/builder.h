/*
 * Makes a dns_answer from records, compressing names. A builder is large: keep one per thread.
 * Every answer returned here lives in the builder until its next use, and may itself be the
 * input of that use.
 */
#pragma once

#include "dns/answer.h"
#include "dns/reader.h"

struct dns_builder;

struct dns_builder *dns_builder_new(void);
void dns_builder_free(struct dns_builder *builder);

/**
 * Starts an answer to @p question. With NULL the answer suits every question: nothing is
 * compressed, and a record whose name is NULL is owned by the name asked for.
 */
void dns_builder_start(struct dns_builder *builder, const struct dns_question *question);

/** Answer records first, then authority. Ignores the TTL; a NULL name is the question's. */
void dns_builder_add(struct dns_builder *builder, const struct dns_record *record);
/** Adds an A or AAAA record for the name asked for. */
void dns_builder_add_address(struct dns_builder *builder, const struct ip *ip);
/** Adds the SOA that lets clients cache a locally made negative answer for @p ttl. */
void dns_builder_add_local_soa(struct dns_builder *builder, uint32_t ttl);

/** @return The answer, or NULL if it does not fit a message or has over 255 authority records. */
const struct dns_answer *dns_builder_finish(struct dns_builder *builder, unsigned rcode,
					    bool authentic);

/**
 * Copies @p answer with its A or AAAA records replaced by @p addresses, in that order. Aliases
 * stay. Unless the set is the same, AD and the addresses' signatures go. NULL if it is too large.
 */
const struct dns_answer *dns_builder_with_addresses(struct dns_builder *builder,
						    const struct dns_question *question,
						    const struct dns_answer *answer,
						    const struct ip *addresses, size_t count);

/** Answers @p question with a CNAME to @p target and then @p answer, which is the target's. */
const struct dns_answer *dns_builder_with_alias(struct dns_builder *builder,
						const struct dns_question *question,
						const struct dns_question *target,
						const struct dns_answer *answer);

/** Opens @p answer for reading. @p reader stays valid while another answer is built. */
void dns_builder_read(struct dns_builder *builder, const struct dns_question *question,
		      const struct dns_answer *answer, struct dns_reader *reader);
