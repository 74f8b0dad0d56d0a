/* Gives every address a number, worked out from the ranges that hold it. Private to lib/policy. */
#pragma once

#include "lists/ip_set.h"

/** A range, and the caller's note of where it came from. Spans may overlap. */
struct ip_span {
	struct ip_range range;
	uint32_t tag;
};

struct ip_spans {
	VEC(struct ip_span) all;
};

void ip_spans_add_set(struct ip_spans *spans, const struct ip_set *set, uint32_t tag);
void ip_spans_add_prefix(struct ip_spans *spans, const struct ip_prefix *prefix, uint32_t tag);

/** The narrower of two ranges is the longer prefix. */
static inline __uint128_t ip_span_width(const struct ip_span *span)
{
	return span->range.last - span->range.first;
}

/** Runs that cover all addresses, ascending; neighbours differ in value. */
struct ip_map {
	VEC(__uint128_t) starts;
	VEC(uint32_t) values;
};

/** The value of the addresses that are in just these @p count spans. */
typedef uint32_t ip_map_classify(void *context, const struct ip_span *holders, size_t count);

/** Fills the zeroed @p map and releases @p spans. */
void ip_map_build(struct ip_map *map, struct ip_spans *spans, ip_map_classify *classify,
		  void *context);
void ip_map_deinit(struct ip_map *map);

/** The index of the run that holds @p ip. */
size_t ip_map_find(const struct ip_map *map, const struct ip *ip);
struct ip_range ip_map_range(const struct ip_map *map, size_t run);

static inline uint32_t ip_map_value(const struct ip_map *map, const struct ip *ip)
{
	return map->values.items[ip_map_find(map, ip)];
}
