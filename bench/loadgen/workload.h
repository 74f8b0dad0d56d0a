/* A workload is a table of prebuilt queries and the order in which to send them. */
#pragma once

#include "loadgen/frame.h"

#define WORKLOAD_NAMES_MAX (1 << 24)

enum workload_kind {
	WORKLOAD_UNIFORM, /**< A questions of one length, equally popular. */
	WORKLOAD_ZIPF,    /**< Mixed types, lengths, families, EDNS and case; Zipf popularity. */
	WORKLOAD_UNIQUE,  /**< Never the same name twice. */
	WORKLOAD_BLOCKED, /**< Never-repeating names below the blocklist's entries. */
	WORKLOAD_MIX,     /**< 95% uniform and 5% unique. */
};

struct workload {
	enum workload_kind kind;
	uint32_t names; /**< The first so many queries ask each name once. */
	struct query *queries;
	uint32_t query_count;
	uint32_t *order;     /**< Indexes of queries, to be repeated without end. */
	uint32_t order_size; /**< A power of two. */
};

void workload_build(struct workload *workload, enum workload_kind kind, uint32_t names,
		    const struct path *path);
/** Leaves it zeroed, and accepts it so. */
void workload_free(struct workload *workload);
