/*
 * Health belongs to servers, and trouble to zones. This file finds the zones and keeps their
 * accounts; zone_limits.c judges them.
 *
 * The name of each fetch that is late or fails goes into a name tree. Where those names fan out, a
 * zone is watched from then on: that is the deepest suffix that explains them. A new fetch counts
 * against the deepest watched zone that it lies in, unless it is for a known name of a zone that is
 * held back. Refreshes, and other fetches for names in the cache, count against none.
 *
 * Each resolver does this by itself for its share of the names, with its share of the limits.
 */
#include <libpsl.h>

#include "base/assert.h"
#include "resolver/zone.h"

enum {
	/* A suffix is a zone once it has this many names directly below it, ... */
	ZONE_LEAVES = 16,
	/* ... or so many branches that they are not worth watching one by one, ... */
	ZONE_CHILDREN = 128,
	/* ... or most of this many names that fan out by a few branches at each label. */
	ZONE_NAMES = 1536,
	TREE_LIFETIME_MS = 4000,
	JUDGE_INTERVAL_MS = 10,
	STRAY_MS = 600,
	/* The fetches that limited zones lose in a turn; more would hold up a lent worker. */
	EVICTIONS_MAX = 256,
	IDLE_MS = 5000,
};

struct zones *zones_new(void)
{
	struct zones *zones = xalloc_pages(sizeof(*zones));

	list_init(&zones->all);
	list_init(&zones->young);
	list_init(&zones->strays);
	zones->evictions_left = EVICTIONS_MAX;
	hash_index_init(&zones->index, ZONES_MAX);
	return zones;
}

void zones_free(struct zones *zones)
{
	LIST_EACH(node, &zones->all)
		free(CONTAINER_OF(node, struct zone, link));
	hash_index_deinit(&zones->index);
	free_pages(zones, sizeof(*zones));
}

static uint64_t group_id_of(const struct route *route)
{
	return route->steps[0].group->id;
}

static struct zone *find_by_key(const struct zones *zones, uint64_t key)
{
	struct hash_cursor seek = hash_index_seek(&zones->index, (uint32_t)key);
	struct zone *zone;

	while ((zone = hash_index_next(&zones->index, &seek)) && zone->key != key)
		;
	return zone;
}

static struct zone *find_deepest(const struct zones *zones, const struct suffixes *suffixes,
				 uint64_t group_id)
{
	for (unsigned depth = suffixes->depth + 1; depth-- > 0;) {
		struct zone *zone = find_by_key(zones, suffix_key(suffixes, depth, group_id));

		if (!zone)
			continue;
		if (zone->state != ZONE_WATCHED &&
		    known_names_cover(&zones->known, suffixes, depth))
			return NULL;
		return zone;
	}
	return NULL;
}

void zones_note_waiting(struct fetch *fetch, int change)
{
	struct zones *zones = fetch->resolver->zones;
	struct zone *zone = fetch->ticket.zone;

	if (!zone)
		return;
	zone->waiting += (unsigned)change;
	if (zone->waiting > zone_waiting(zones->heaviest))
		zones->heaviest = zone;
}

static void attach(struct fetch *fetch, struct zone_ticket ticket)
{
	struct zone *zone = ticket.zone;

	fetch->ticket = ticket;
	list_append(fetch->is_parked ? &zone->parked : &zone->fetches, &fetch->in_zone);
	fetch->resolver->zones->parked_count += fetch->is_parked;
	zone->parked_count += fetch->is_parked;
	zone->in_flight += !fetch->is_parked;
	zone->late += fetch->is_late;
	zone_kind_of(zone, fetch)->late += fetch->is_late;
	zones_note_waiting(fetch, (int)fetch->waiting_count);
}

static void detach(struct fetch *fetch)
{
	struct zone *zone = fetch->ticket.zone;

	if (!zone)
		return;
	list_remove(&fetch->in_zone);
	fetch->resolver->zones->parked_count -= fetch->is_parked;
	zone->parked_count -= fetch->is_parked;
	zone->in_flight -= !fetch->is_parked;
	zone->late -= fetch->is_late;
	zone_kind_of(zone, fetch)->late -= fetch->is_late;
	zone->waiting -= fetch->waiting_count;
	fetch->ticket = (struct zone_ticket){ 0 };
}

void zones_forget(struct fetch *fetch)
{
	detach(fetch);
	list_remove(&fetch->by_age);
}

void zone_forget_fetches(struct zone *zone)
{
	LIST_EACH(node, &zone->fetches)
		detach(CONTAINER_OF(node, struct fetch, in_zone));
}

static void drop(struct zones *zones, struct zone *zone)
{
	ASSERT(zone->state == ZONE_WATCHED && list_is_empty(&zone->parked));
	zone_forget_fetches(zone);
	hash_index_remove(&zones->index, (uint32_t)zone->key, zone);
	list_remove(&zone->link);
	if (zones->heaviest == zone)
		zones->heaviest = NULL;
	free(zone);
}

static void drop_calmest(struct zones *zones)
{
	struct zone *calmest = NULL;

	LIST_EACH(node, &zones->all) {
		struct zone *zone = CONTAINER_OF(node, struct zone, link);

		if (zone->state == ZONE_WATCHED && list_is_empty(&zone->parked) &&
		    (!calmest || zone_pressure(zone) < zone_pressure(calmest)))
			calmest = zone;
	}
	if (calmest)
		drop(zones, calmest);
}

/*
 * Names under a public suffix have different owners. A registry's suffix is never limited. Another,
 * such as a hoster's or an unlisted top level, is limited for names directly below it only.
 */
static bool is_public(const uint8_t *name, const struct name_node *node)
{
	char text[DNS_NAME_TEXT_MAX];
	int types = node->leaves < ZONE_CHILDREN ? PSL_TYPE_ANY
						 : PSL_TYPE_ICANN | PSL_TYPE_NO_STAR_RULE;

	return !*name || psl_is_public_suffix2(psl_builtin(), dns_name_format(name, text), types);
}

static void watch(struct fetch *fetch, const uint8_t *name, const struct name_node *node)
{
	struct resolver *resolver = fetch->resolver;
	struct zones *zones = resolver->zones;
	struct zone *zone = find_by_key(zones, node->key);

	if (zone) {
		zone->is_public &= is_public(name, node);
		return;
	}
	if (zones->index.count == ZONES_MAX)
		return;
	if (zones->index.count == 0)
		zones->judged_ms = resolver->now_ms;
	zone = xmalloc(sizeof(*zone));
	*zone = (struct zone){ .key = node->key,
			       .group_id = group_id_of(&fetch->route),
			       .is_public = is_public(name, node),
			       .busy_ms = resolver->now_ms,
			       .path_ms = ZONE_PATH_UNKNOWN };
	memcpy(zone->name, name, dns_name_size(name));
	list_init(&zone->fetches);
	list_init(&zone->parked);
	list_append(&zones->all, &zone->link);
	hash_index_insert(&zones->index, (uint32_t)zone->key, zone);
}

/* The depth of the zone that the latest name has revealed, or -1. */
static int revealed_depth(const struct name_path *path)
{
	const struct name_node *last = path->nodes[path->depth];
	int depth = -1;

	if (path->has_grown && (last->leaves == ZONE_LEAVES || last->leaves == ZONE_CHILDREN ||
				last->children == ZONE_CHILDREN))
		return (int)path->depth;
	for (unsigned i = 0; i <= path->depth; i++)
		if (path->nodes[i]->names == ZONE_NAMES ||
		    (depth >= 0 && path->nodes[i]->names >= ZONE_NAMES / 4 * 3))
			depth = (int)i;
	return depth;
}

static void move_to_its_zone(struct fetch *fetch, const struct suffixes *suffixes)
{
	struct zone *zone =
		find_deepest(fetch->resolver->zones, suffixes, group_id_of(&fetch->route));

	if (zone && zone != fetch->ticket.zone) {
		detach(fetch);
		attach(fetch, (struct zone_ticket){ .zone = zone });
	}
}

/* Adds the fetch's name to the tree, and moves the fetch to the zone that it now lies in. */
static void sample(struct fetch *fetch)
{
	struct zones *zones = fetch->resolver->zones;
	uint64_t group_id = group_id_of(&fetch->route);
	struct suffixes suffixes = { 0 };
	struct name_path path;

	if (fetch->is_sampled)
		return;
	fetch->is_sampled = true;
	if (fetch->resolver->now_ms >= zones->tree_since_ms + TREE_LIFETIME_MS) {
		name_tree_clear(&zones->tree);
		zones->tree_since_ms = fetch->resolver->now_ms;
	}
	suffixes_of(fetch->question.name, &suffixes);
	name_tree_add(&zones->tree, &suffixes, group_id, &path);

	int depth = revealed_depth(&path);

	if (depth >= 0)
		watch(fetch, fetch->question.name + suffixes.offsets[depth], path.nodes[depth]);
	move_to_its_zone(fetch, &suffixes);
}

struct zone *zones_find(struct resolver *resolver, const struct request *request,
			const struct route *route)
{
	struct suffixes suffixes;

	if (resolver->zones->index.count == 0)
		return NULL;
	suffixes_of(request->question.name, &suffixes);
	return find_deepest(resolver->zones, &suffixes, group_id_of(route));
}

enum zone_verdict zones_admit(struct resolver *resolver, const struct request *request,
			      const struct route *route, struct zone_ticket *ticket)
{
	*ticket = (struct zone_ticket){ .zone = zones_find(resolver, request, route) };
	return ticket->zone ? zone_admit(resolver, ticket->zone, request, ticket) : ZONE_START;
}

void zones_start(struct fetch *fetch, struct zone_ticket ticket, enum zone_verdict verdict)
{
	fetch->is_accounted = true;
	fetch->is_parked = verdict == ZONE_PARK;
	if (ticket.zone)
		attach(fetch, ticket);
	if (fetch->is_parked)
		return;
	list_append(&fetch->resolver->zones->young, &fetch->by_age);
	fetch_start(fetch);
}

void zone_start_parked(struct zone *zone, struct fetch *fetch)
{
	detach(fetch);
	fetch->started_ms = fetch->resolver->now_ms;
	zones_start(fetch, (struct zone_ticket){ .zone = zone }, ZONE_START);
}

void zones_note_known(struct resolver *resolver, const uint8_t *name)
{
	struct suffixes suffixes;

	suffixes_of(name, &suffixes);
	known_names_add(&resolver->zones->known, suffixes.hashes[suffixes.depth]);
}

/* A name that exists is known. A quick answer, even NXDOMAIN, speaks for the branches above it. */
static void note_answered(const struct fetch *fetch, bool exists)
{
	const struct resolver *resolver = fetch->resolver;
	bool speaks = resolver->now_ms - fetch->started_ms <= ZONE_PROMPT_MS &&
		      (exists || resolver->config->cache.zone_nxdomain_limit == 0);
	struct suffixes suffixes;

	suffixes_of(fetch->question.name, &suffixes);
	for (unsigned depth = 2; speaks && depth < suffixes.depth; depth++)
		known_names_add(&resolver->zones->known, suffixes.hashes[depth]);
	if (exists)
		known_names_add(&resolver->zones->known, suffixes.hashes[suffixes.depth]);
}

void zones_note_outcome(struct fetch *fetch, enum fetch_outcome outcome)
{
	struct resolver *resolver = fetch->resolver;

	if (fetch->is_accounted &&
	    (outcome == FETCH_FAILED ||
	     (outcome == FETCH_NXDOMAIN && resolver->config->cache.zone_nxdomain_limit > 0)))
		sample(fetch);
	if (fetch->ticket.zone)
		zone_note_outcome(resolver, fetch->ticket.zone, fetch, outcome);
	if (outcome == FETCH_ANSWERED || outcome == FETCH_NXDOMAIN)
		note_answered(fetch, outcome == FETCH_ANSWERED);
	zones_forget(fetch);
}

void zones_note_reply(struct resolver *resolver, uint64_t group_id, uint64_t asked_ms)
{
	struct zone_path *path = &resolver->zones->paths[group_id % ZONE_PATHS];

	if (path->group_id != group_id || asked_ms >= path->asked_ms)
		*path = (struct zone_path){ group_id, asked_ms,
					    (uint32_t)(resolver->now_ms - asked_ms) };
}

unsigned zone_waiting(const struct zone *zone)
{
	return zone ? zone->waiting : 0;
}

struct zone *zones_heaviest(struct resolver *resolver)
{
	struct list *young = &resolver->zones->young;

	/* A flood can fill the room before any of its fetches is late. */
	for (struct list *node = young->prev;
	     node != young && !CONTAINER_OF(node, struct fetch, by_age)->is_sampled;
	     node = node->prev)
		sample(CONTAINER_OF(node, struct fetch, by_age));
	return resolver->zones->heaviest;
}

void zone_give_way(struct zone *zone)
{
	struct list *from = list_is_empty(&zone->parked) ? &zone->fetches : &zone->parked;

	ASSERT(zone->waiting > 0);
	for (bool has_freed_room = false; !has_freed_room;) {
		struct fetch *fetch = CONTAINER_OF(from->next, struct fetch, in_zone);

		has_freed_room = fetch->waiting_count > 0 || from == &zone->parked;
		finish_turned_away(fetch, false);
	}
}

/* Returns when the next fetch becomes late. */
static uint64_t age_fetches(struct resolver *resolver)
{
	struct list *young = &resolver->zones->young;

	while (!list_is_empty(young)) {
		struct fetch *fetch = CONTAINER_OF(young->next, struct fetch, by_age);

		if (resolver->now_ms < fetch->started_ms + ZONE_LATE_MS)
			return fetch->started_ms + ZONE_LATE_MS;
		list_remove(&fetch->by_age);
		sample(fetch);
		fetch->is_late = true;
		if (fetch->ticket.zone) {
			fetch->ticket.zone->late++;
			zone_kind_of(fetch->ticket.zone, fetch)->late++;
		} else {
			list_append(&resolver->zones->strays, &fetch->by_age);
		}
	}
	return UINT64_MAX;
}

/* The names that revealed a zone were late before it was watched, and would escape its limit. */
static void gather_strays(struct resolver *resolver)
{
	LIST_EACH(node, &resolver->zones->strays) {
		struct fetch *fetch = CONTAINER_OF(node, struct fetch, by_age);
		struct suffixes suffixes;

		if (resolver->now_ms < fetch->started_ms + STRAY_MS)
			return;
		list_remove(node);
		suffixes_of(fetch->question.name, &suffixes);
		move_to_its_zone(fetch, &suffixes);
	}
}

static void tell_workers(struct resolver *resolver)
{
	struct zones *zones = resolver->zones;
	size_t count = 0;

	LIST_EACH(node, &zones->all)
		count += CONTAINER_OF(node, struct zone, link)->state == ZONE_LIMITED;
	VEC_FOREACH(worker, &resolver->workers) {
		struct limited_zones *limited =
			limited_zones_new(count, &zones->known, &resolver->records.index);

		LIST_EACH(node, &zones->all) {
			const struct zone *zone = CONTAINER_OF(node, struct zone, link);

			if (zone->state == ZONE_LIMITED)
				limited_zones_add(limited, zone->key, zone_quota(resolver, zone),
						  zone->sound_kinds);
		}
		channel_send(worker->link.to_worker, limited);
	}
	counter_set(&resolver->zones_limited, count);
	zones->has_news = false;
}

static bool is_silent(const struct zone *zone)
{
	return zone->late >= ZONE_LEAVES && zone->prompt + zone->slow == 0;
}

static void judge_all(struct resolver *resolver)
{
	struct zones *zones = resolver->zones;
	uint32_t elapsed_ms = (uint32_t)MIN(resolver->now_ms - zones->judged_ms, (uint64_t)IDLE_MS);

	gather_strays(resolver);
	zones->judged_ms = resolver->now_ms;
	zones->evictions_left = EVICTIONS_MAX;
	zones->most_parked = zones->troubled_count = 0;
	LIST_EACH(node, &zones->all) {
		const struct zone *zone = CONTAINER_OF(node, struct zone, link);

		zones->most_parked = MAX(zones->most_parked, zone->parked_count);
		zones->troubled_count += zone->state != ZONE_WATCHED || is_silent(zone);
	}
	LIST_EACH(node, &zones->all) {
		struct zone *zone = CONTAINER_OF(node, struct zone, link);

		zone_judge(resolver, zone, elapsed_ms);
		if (zone->waiting > zone_waiting(zones->heaviest))
			zones->heaviest = zone;
		if (zone->state == ZONE_WATCHED && list_is_empty(&zone->parked) &&
		    resolver->now_ms >= zone->busy_ms + IDLE_MS)
			drop(zones, zone);
	}
	if (zones->index.count > ZONES_MAX / 8 * 7)
		drop_calmest(zones);
	if (zones->has_news)
		tell_workers(resolver);
}

static uint64_t next_verdict_ms(const struct zones *zones)
{
	return zones->judged_ms + (zones->evictions_left == 0 ? 1 : JUDGE_INTERVAL_MS);
}

uint64_t zones_run(struct resolver *resolver)
{
	struct zones *zones = resolver->zones;

	age_fetches(resolver);
	if (zones->index.count > 0 && resolver->now_ms >= next_verdict_ms(zones))
		judge_all(resolver);
	if (zones->index.count > 0)
		return next_verdict_ms(zones);
	return age_fetches(resolver);
}

bool resolver_job_report_zones(void *resolver, void *zone_reports)
{
	struct zone_reports *reports = zone_reports;

	LIST_EACH(node, &((struct resolver *)resolver)->zones->all) {
		const struct zone *zone = CONTAINER_OF(node, struct zone, link);
		struct zone_report report = { .trouble = zone->trouble,
					      .since_ms = zone->since_ms,
					      .offered = zone->offered,
					      .passed = zone->passed,
					      .in_flight = zone->in_flight };

		if (zone->state != ZONE_LIMITED)
			continue;
		memcpy(report.name, zone->name, sizeof(report.name));
		memcpy(report.clients, zone->clients, sizeof(report.clients));
		VEC_PUSH(&reports->all, report);
	}
	return true;
}
