#include "loadgen/workload.h"

#include <math.h>

#include <rte_common.h>

#include "base/alloc.h"
#include "base/random.h"

#define ORDER_PER_NAME 16
#define ORDER_SIZE_MIN (1 << 16)
#define ORDER_SIZE_MAX (1 << 26)
#define MIX_UNIQUE_ONE_IN 20
/* The most popular names come in several spellings, over both families, with and without EDNS. */
#define POPULAR_NAMES 1024
#define POPULAR_STYLES 8
/* Keeps the dice of different decisions apart. */
#define STYLE_DICE (1ULL << 32)
#define CASE_DICE (2ULL << 32)
#define ORDER_DICE (3ULL << 32)

static struct query_style varied_style(uint32_t index)
{
	uint64_t dice = names_scramble(STYLE_DICE | index);

	return (struct query_style){
		.ipv6 = (dice & 3) == 0,
		.edns = (dice >> 2 & 3) != 0,
		.uppercase = dice >> 4 & 1 ? names_scramble(CASE_DICE | index) : 0,
	};
}

static void build_query(struct workload *workload, uint32_t index, const struct path *path,
			uint16_t salt)
{
	bool extra = index >= workload->names;
	struct query_style style = { 0 };
	struct named_record record;

	if (workload->kind == WORKLOAD_ZIPF) {
		record = names_varied(extra ? (index - workload->names) / POPULAR_STYLES : index);
		style = varied_style(index);
	} else if (workload->kind == WORKLOAD_BLOCKED) {
		record = names_blocked(index, salt);
		style.unique = true;
	} else if (workload->kind == WORKLOAD_UNIQUE || extra) {
		record = names_unique(index % NAMES_BRANCHES, salt);
		style.unique = true;
	} else {
		record = names_plain(index);
	}
	query_build(&workload->queries[index], path, &record, &style);
}

/* Inverts the integral of 1/x from 1/2 on, so that rank k has a share close to 1/k. */
static uint32_t zipf_rank(uint32_t dice, uint32_t names)
{
	double rank = 0.5 * pow(2.0 * names + 1, dice / 0x1p32);

	return MIN((uint32_t)(rank - 0.5), names - 1);
}

static uint32_t pick_query(const struct workload *workload, uint32_t position)
{
	uint64_t dice = names_scramble(ORDER_DICE | position);
	uint32_t first = dice, second = dice >> 32, names = workload->names;

	if (workload->kind == WORKLOAD_ZIPF) {
		uint32_t rank = zipf_rank(first, names);

		return rank < POPULAR_NAMES
			       ? names + rank * POPULAR_STYLES + second % POPULAR_STYLES
			       : rank;
	}
	if (workload->kind == WORKLOAD_MIX && second % MIX_UNIQUE_ONE_IN == 0)
		return names + first % NAMES_BRANCHES;
	return first % names;
}

static uint32_t extra_queries(enum workload_kind kind)
{
	if (kind == WORKLOAD_ZIPF)
		return POPULAR_NAMES * POPULAR_STYLES;
	return kind == WORKLOAD_MIX ? NAMES_BRANCHES : 0;
}

void workload_build(struct workload *workload, enum workload_kind kind, uint32_t names,
		    const struct path *path)
{
	uint32_t order_size = rte_align32pow2(names) * ORDER_PER_NAME;
	uint16_t salt = random_u32();

	*workload = (struct workload){
		.kind = kind,
		.names = names,
		.query_count = names + extra_queries(kind),
		.order_size = MIN(MAX(order_size, ORDER_SIZE_MIN), ORDER_SIZE_MAX),
	};
	workload->queries = xalloc_pages(workload->query_count * sizeof(struct query));
	workload->order = xalloc_pages(workload->order_size * sizeof(uint32_t));
	for (uint32_t index = 0; index < workload->query_count; index++)
		build_query(workload, index, path, salt);
	for (uint32_t position = 0; position < workload->order_size; position++)
		workload->order[position] = pick_query(workload, position);
}

void workload_free(struct workload *workload)
{
	if (workload->queries) {
		free_pages(workload->queries, workload->query_count * sizeof(struct query));
		free_pages(workload->order, workload->order_size * sizeof(uint32_t));
	}
	*workload = (struct workload){ 0 };
}
