/*
 * When a watched zone is limited, what it may still send, and when it is freed.
 *
 * A zone becomes suspect once its late, slow and failed fetches reach the limit and outnumber its
 * prompt ones. That takes under 0.1 s, which is too soon to tell a dead zone from a distant
 * or stalled server. So its excess is only parked, and goes upstream after all if the answers come.
 * It is limited if they do not, although the same group does answer something else.
 *
 * Meanwhile a few fetches go on, each for a token that an answer gives back. When most of them are
 * answered promptly, the zone is freed.
 */
#include <math.h>

#include "resolver/zone.h"

enum {
	/* `zone-fetch-limit auto`: what all the zones in trouble share, and the bounds for one. */
	AUTO_TOTAL = 1024,
	AUTO_MOST = 128,
	AUTO_LEAST = 8,
	AUTO_SUSPECT_LEAST = 32,

	PARKED_MAX = 16384,
	/* A zone that is cleared sends this many parked fetches for each millisecond. */
	RELEASES_PER_MS = 40,
	PATH_MARGIN_MS = 200,
	PATH_CHECK_AFTER_MS = 100,
	TRIALS_LEAST = 16,
	TRIALS_MS = 250,
	QUIET_MS = 5000,
};

static bool is_off(const struct resolver *resolver)
{
	return resolver->config->cache.zone_fetch_limit == CONFIG_NO_LIMIT;
}

static unsigned fetch_limit(const struct resolver *resolver)
{
	uint32_t limit = resolver->config->cache.zone_fetch_limit;

	if (limit == CONFIG_ZONE_LIMIT_AUTO || is_off(resolver))
		limit = MIN(MAX(AUTO_TOTAL / MAX(resolver->zones->troubled_count, 1U),
				(unsigned)AUTO_LEAST),
			    (unsigned)AUTO_MOST);
	return (unsigned)resolver_share(resolver, limit);
}

static float suspect_threshold(const struct resolver *resolver)
{
	bool is_auto = resolver->config->cache.zone_fetch_limit == CONFIG_ZONE_LIMIT_AUTO;

	return (float)MAX(fetch_limit(resolver),
			  is_auto ? resolver_share(resolver, AUTO_SUSPECT_LEAST) : 1);
}

static float nxdomain_limit(const struct resolver *resolver)
{
	return (float)resolver->config->cache.zone_nxdomain_limit / (float)resolver->count;
}

static bool is_for_nxdomain(const struct zone *zone)
{
	return zone->state == ZONE_LIMITED && zone->trouble == TROUBLE_NXDOMAIN;
}

/* A zone that fails at once may send as much as one whose fetches all time out. */
static float tokens_per_second(const struct resolver *resolver, const struct zone *zone)
{
	if (is_for_nxdomain(zone))
		return nxdomain_limit(resolver);
	return MAX((float)fetch_limit(resolver) * 1000 / EXCHANGE_OVERDUE_MS, 1.0F);
}

static float tokens_max(const struct resolver *resolver, const struct zone *zone)
{
	return MAX(tokens_per_second(resolver, zone) / 2, 4.0F);
}

uint32_t zone_quota(const struct resolver *resolver, const struct zone *zone)
{
	return MAX((uint32_t)tokens_max(resolver, zone), 8U);
}

/* What a distant server takes for any name is not held against the zone. */
static uint64_t prompt_ms(const struct zone *zone)
{
	return MAX(2ULL * zone->path_ms + PATH_MARGIN_MS, (unsigned long long)ZONE_PROMPT_MS);
}

/* Misra and Gries's count of frequent items. Returns the client's rate. */
static float count_client(struct zone *zone, const struct ip *address, float weight)
{
	struct zone_client *least = zone->clients;

	for (struct zone_client *client = least; client < zone->clients + ZONE_CLIENTS; client++) {
		if (memcmp(&client->address, address, sizeof(*address)) == 0)
			return client->rate += weight;
		if (client->rate < least->rate)
			least = client;
	}

	float cut = MIN(least->rate, weight);

	for (size_t i = 0; i < ZONE_CLIENTS; i++)
		zone->clients[i].rate -= cut;
	if (weight > cut)
		*least = (struct zone_client){ *address, weight - cut };
	return weight - cut;
}

static bool is_heavy(const struct zone *zone, float client_rate)
{
	return client_rate * 4 >= zone->offered;
}

static bool has_heavy_client(const struct zone *zone)
{
	for (size_t i = 0; i < ZONE_CLIENTS; i++)
		if (is_heavy(zone, zone->clients[i].rate))
			return true;
	return false;
}

/* Part of the tokens and of the limit is kept from the clients that make the flood. */
static bool may_send(const struct resolver *resolver, const struct zone *zone, bool from_heavy)
{
	unsigned limit = fetch_limit(resolver);

	if (zone->tokens < 1 + (from_heavy ? tokens_max(resolver, zone) / 2 : 0))
		return false;
	return zone->state == ZONE_SUSPECT || is_for_nxdomain(zone) ||
	       zone->in_flight < limit - (from_heavy ? limit / 4 : 0);
}

enum zone_verdict zone_admit(struct resolver *resolver, struct zone *zone,
			     const struct request *request, struct zone_ticket *ticket)
{
	float weight = 1 + (float)request->turned_away;

	if (zone->state != ZONE_WATCHED &&
	    zone->sound_kinds >> type_kind_of(request->question.type) & 1)
		return ZONE_START;
	zone->offered += weight;

	bool from_heavy = is_heavy(zone, count_client(zone, &request->client, weight));

	if (zone->state == ZONE_WATCHED)
		return ZONE_START;
	if (!may_send(resolver, zone, from_heavy)) {
		zone->busy_ms = resolver->now_ms;
		return zone->state == ZONE_SUSPECT ? ZONE_PARK : ZONE_TURN_AWAY;
	}
	ticket->has_token = true;
	ticket->is_sparing = zone->state == ZONE_LIMITED && !is_for_nxdomain(zone);
	/* That other clients are answered does not show that the flood would be. */
	ticket->is_trial = from_heavy || !has_heavy_client(zone);
	zone->trials += ticket->is_trial;
	zone->tokens--;
	zone->passed++;
	return ZONE_START;
}

void zone_note_outcome(struct resolver *resolver, struct zone *zone, const struct fetch *fetch,
		       enum fetch_outcome outcome)
{
	struct zone_kind *kind = zone_kind_of(zone, fetch);

	if (outcome == FETCH_FAILED || outcome == FETCH_SILENT) {
		*(outcome == FETCH_FAILED ? &zone->failed : &zone->slow) += 1;
		kind->troubled++;
		return;
	}
	if (outcome == FETCH_UNREACHABLE)
		return;

	bool is_prompt = resolver->now_ms - fetch->started_ms <= prompt_ms(zone);

	*(is_prompt ? &zone->prompt : &zone->slow) += 1;
	*(is_prompt ? &kind->prompt : &kind->troubled) += 1;
	zone->nxdomain += (float)(outcome == FETCH_NXDOMAIN);
	if (outcome == FETCH_NXDOMAIN && is_for_nxdomain(zone))
		return;
	zone->tokens += (float)fetch->ticket.has_token;
	zone->prompt_trials += fetch->ticket.is_trial && is_prompt;
}

static void set_state(struct resolver *resolver, struct zone *zone, enum zone_state state)
{
	struct zones *zones = resolver->zones;

	zones->has_news |= zone->state == ZONE_LIMITED || state == ZONE_LIMITED;
	zone->state = state;
	zone->is_evicting = state == ZONE_LIMITED;
	zone->since_ms = zone->busy_ms = zone->trials_since_ms = resolver->now_ms;
	zone->trials = zone->prompt_trials = 0;
	zone->tokens = tokens_max(resolver, zone);
}

static void limit(struct resolver *resolver, struct zone *zone, enum zone_trouble trouble)
{
	zone->trouble = trouble;
	set_state(resolver, zone, ZONE_LIMITED);
}

/* What is still under way from before says nothing about the zone as it is now. */
static void clear(struct resolver *resolver, struct zone *zone)
{
	set_state(resolver, zone, ZONE_WATCHED);
	zone_forget_fetches(zone);
	zone->slow = zone->failed = zone->nxdomain = 0;
}

static bool has_recovered(const struct resolver *resolver, struct zone *zone)
{
	if (zone->trials < TRIALS_LEAST || resolver->now_ms < zone->trials_since_ms + TRIALS_MS)
		return false;
	if (zone->prompt_trials * 5 >= zone->trials * 4)
		return true;
	zone->trials = zone->prompt_trials = 0;
	zone->trials_since_ms = resolver->now_ms;
	return false;
}

static bool is_under_pressure(const struct resolver *resolver, const struct zone *zone)
{
	return !is_off(resolver) && zone_pressure(zone) >= suspect_threshold(resolver) &&
	       zone_pressure(zone) > zone->prompt;
}

/* Looks for a sign that the zone's group answers, and how soon; asks for one if there is none. */
static void check_path(struct resolver *resolver, struct zone *zone)
{
	const struct zone_path *path = &resolver->zones->paths[zone->group_id % ZONE_PATHS];

	if (path->group_id == zone->group_id &&
	    path->asked_ms + ZONE_LATE_MS / 2 >= zone->since_ms) {
		zone->path_ms =
			zone->evidence_ms ? MIN(zone->path_ms, path->took_ms) : path->took_ms;
		zone->evidence_ms = zone->evidence_ms ? zone->evidence_ms : resolver->now_ms;
	}
	if (zone->has_checked_path || resolver->now_ms < zone->since_ms + PATH_CHECK_AFTER_MS ||
	    (zone->evidence_ms && prompt_ms(zone) == ZONE_PROMPT_MS) ||
	    list_is_empty(&zone->fetches))
		return;
	zone->has_checked_path = true;
	fetch_check_path(CONTAINER_OF(zone->fetches.next, struct fetch, in_zone));
}

static enum zone_trouble trouble_of(const struct zone *zone)
{
	if (zone->failed * 2 >= zone_pressure(zone))
		return TROUBLE_FAILING;
	return zone->slow * 4 >= zone_pressure(zone) ? TROUBLE_SLOW : TROUBLE_SILENT;
}

/* The group was silent about everything for a while, which is then no fault of the zone. */
static bool follows_outage(const struct zone *zone)
{
	return zone->evidence_ms > zone->since_ms + zone->path_ms + ZONE_PROMPT_MS;
}

static void judge_suspect(struct resolver *resolver, struct zone *zone)
{
	size_t parked_max = resolver_share(
		resolver, MIN(resolver->config->max_query_limit, (uint32_t)PARKED_MAX));

	check_path(resolver, zone);
	if (follows_outage(zone) || has_recovered(resolver, zone)) {
		clear(resolver, zone);
		return;
	}
	if (!is_under_pressure(resolver, zone)) {
		set_state(resolver, zone, ZONE_WATCHED);
		return;
	}

	bool keeps_failing =
		zone->failed >= suspect_threshold(resolver) && zone->failed > zone->prompt;
	bool is_overdue = zone->evidence_ms &&
			  resolver->now_ms + ZONE_LATE_MS >= zone->evidence_ms + prompt_ms(zone);
	bool fills_room = resolver->zones->parked_count >= parked_max &&
			  zone->parked_count > resolver->zones->most_parked / 2;

	if (keeps_failing || is_overdue || fills_room)
		limit(resolver, zone, trouble_of(zone));
}

static void judge_watched(struct resolver *resolver, struct zone *zone)
{
	bool counts_nxdomain = resolver->config->cache.zone_nxdomain_limit > 0;

	if (zone_pressure(zone) >= 1 || (counts_nxdomain && zone->nxdomain >= 1))
		zone->busy_ms = resolver->now_ms;
	if (zone->is_public)
		return;
	if (is_under_pressure(resolver, zone)) {
		set_state(resolver, zone, ZONE_SUSPECT);
		zone->evidence_ms = 0;
		zone->has_checked_path = false;
		judge_suspect(resolver, zone);
	} else if (counts_nxdomain && zone->nxdomain > MAX(nxdomain_limit(resolver), 2.0F) &&
		   zone->nxdomain * 2 > zone->prompt) {
		limit(resolver, zone, TROUBLE_NXDOMAIN);
	}
}

static void judge_limited(struct resolver *resolver, struct zone *zone)
{
	bool is_lifted = is_for_nxdomain(zone) ? resolver->config->cache.zone_nxdomain_limit == 0
					       : is_off(resolver);

	if (is_lifted || has_recovered(resolver, zone) ||
	    resolver->now_ms >= zone->busy_ms + QUIET_MS)
		clear(resolver, zone);
	else if (!is_for_nxdomain(zone) && zone_pressure(zone) >= 1)
		zone->trouble = trouble_of(zone);
}

/* Ends what began before the limit. Late fetches would be resent, and leave no room for trials. */
static void evict(struct resolver *resolver, struct zone *zone)
{
	unsigned left = resolver->zones->evictions_left;

	LIST_EACH(node, &zone->fetches) {
		struct fetch *fetch = CONTAINER_OF(node, struct fetch, in_zone);

		if (left == 0 || is_for_nxdomain(zone) ||
		    zone->in_flight <= fetch_limit(resolver) / 2)
			break;
		if (fetch->is_late) {
			finish_turned_away(fetch, true);
			left--;
		}
	}
	for (; left > 0 && !list_is_empty(&zone->parked); left--)
		finish_turned_away(CONTAINER_OF(zone->parked.next, struct fetch, in_zone), true);
	zone->is_evicting = left == 0 || resolver->now_ms < zone->evicts_until_ms;
	resolver->zones->evictions_left = left;
}

static void tend_parked(struct resolver *resolver, struct zone *zone, uint32_t elapsed_ms)
{
	unsigned releases = zone->state == ZONE_WATCHED ? elapsed_ms * RELEASES_PER_MS : 0;

	while (!list_is_empty(&zone->parked)) {
		struct fetch *fetch = CONTAINER_OF(zone->parked.next, struct fetch, in_zone);

		if (resolver->now_ms >= fetch->started_ms + EXCHANGE_OVERDUE_MS) {
			finish_turned_away(fetch, true);
		} else if (releases > 0) {
			releases--;
			zone_start_parked(zone, fetch);
		} else {
			break;
		}
	}
}

/* A kind turns sound only on clear evidence, as a flood of it would then pass until it is late. */
static void judge_kinds(struct resolver *resolver, struct zone *zone, float kept)
{
	unsigned before = zone->sound_kinds;

	for (unsigned i = 0; i < TYPE_KINDS; i++) {
		struct zone_kind *kind = &zone->kinds[i];
		float pressure = (float)kind->late + kind->troubled;

		if (is_for_nxdomain(zone) || pressure > kind->prompt)
			zone->sound_kinds &= ~(1U << i);
		else if (kind->prompt >= 1 && kind->prompt > 4 * pressure)
			zone->sound_kinds |= 1U << i;
		kind->prompt *= kept;
		kind->troubled *= kept;
	}
	if (zone->state != ZONE_LIMITED || zone->sound_kinds == before)
		return;
	resolver->zones->has_news = true;
	if (before & ~zone->sound_kinds) {
		/* What has just passed freely is not late yet. */
		zone->is_evicting = true;
		zone->evicts_until_ms = resolver->now_ms + ZONE_LATE_MS;
	}
}

void zone_judge(struct resolver *resolver, struct zone *zone, uint32_t elapsed_ms)
{
	float seconds = (float)elapsed_ms / 1000, kept = expf(-seconds);
	float *rates[] = { &zone->prompt,   &zone->slow,    &zone->failed,
			   &zone->nxdomain, &zone->offered, &zone->passed };

	for (size_t i = 0; i < ARRAY_SIZE(rates); i++)
		*rates[i] *= kept;
	for (size_t i = 0; i < ZONE_CLIENTS; i++)
		zone->clients[i].rate *= kept;
	zone->tokens = MIN(zone->tokens + tokens_per_second(resolver, zone) * seconds,
			   tokens_max(resolver, zone));
	if (zone->state == ZONE_WATCHED)
		judge_watched(resolver, zone);
	else if (zone->state == ZONE_SUSPECT)
		judge_suspect(resolver, zone);
	else
		judge_limited(resolver, zone);
	judge_kinds(resolver, zone, kept);
	if (zone->is_evicting)
		evict(resolver, zone);
	tend_parked(resolver, zone, elapsed_ms);
}
