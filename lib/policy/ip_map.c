#include "policy/ip_map.h"

#define LAST_ADDRESS (~(__uint128_t)0)

void ip_spans_add_set(struct ip_spans *spans, const struct ip_set *set, uint32_t tag)
{
	for (size_t i = 0; i < set->count; i++)
		VEC_PUSH(&spans->all, (struct ip_span){ set->ranges[i], tag });
}

void ip_spans_add_prefix(struct ip_spans *spans, const struct ip_prefix *prefix, uint32_t tag)
{
	/* Through a set, which keeps IPv4 out of a short IPv6 prefix. */
	struct ip_set_builder builder = { 0 };

	ip_set_add_prefix(&builder, prefix);

	struct ip_set *set = ip_set_finish(&builder);

	ip_spans_add_set(spans, set, tag);
	ip_set_free(set);
}

static int compare_starts(const void *left, const void *right)
{
	const struct ip_span *a = left, *b = right;

	return (a->range.first > b->range.first) - (a->range.first < b->range.first);
}

static void drop_ended(struct ip_spans *open, __uint128_t at)
{
	size_t kept = 0;

	VEC_FOREACH(span, &open->all)
		if (span->range.last >= at)
			open->all.items[kept++] = *span;
	open->all.count = kept;
}

void ip_map_build(struct ip_map *map, struct ip_spans *spans, ip_map_classify *classify,
		  void *context)
{
	const struct ip_span *sorted = spans->all.items;
	size_t count = spans->all.count, next = 0;
	struct ip_spans open = { 0 };
	__uint128_t at = 0;

	if (count > 0)
		qsort(spans->all.items, count, sizeof(*sorted), compare_starts);
	do {
		drop_ended(&open, at);
		for (; next < count && sorted[next].range.first == at; next++)
			VEC_PUSH(&open.all, sorted[next]);

		uint32_t value = classify(context, open.all.items, open.all.count);
		__uint128_t last = next < count ? sorted[next].range.first - 1 : LAST_ADDRESS;

		if (map->values.count == 0 || map->values.items[map->values.count - 1] != value) {
			VEC_PUSH(&map->starts, at);
			VEC_PUSH(&map->values, value);
		}
		VEC_FOREACH(span, &open.all)
			last = MIN(last, span->range.last);
		at = last + 1;
	} while (at != 0);
	VEC_FREE(&open.all);
	VEC_FREE(&spans->all);
}

void ip_map_deinit(struct ip_map *map)
{
	VEC_FREE(&map->starts);
	VEC_FREE(&map->values);
}

size_t ip_map_find(const struct ip_map *map, const struct ip *ip)
{
	__uint128_t number = ip_number(ip);
	size_t low = 0;

	for (size_t left = map->starts.count; left > 1; left -= left / 2)
		if (map->starts.items[low + left / 2] <= number)
			low += left / 2;
	return low;
}

struct ip_range ip_map_range(const struct ip_map *map, size_t run)
{
	bool is_last = run + 1 == map->starts.count;

	return (struct ip_range){ map->starts.items[run],
				  is_last ? LAST_ADDRESS : map->starts.items[run + 1] - 1 };
}
