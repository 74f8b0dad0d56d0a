/*
 * Routing, without a walk where a like question has had one. A walk sees little of a name: mostly
 * just which lists hold it, and how deep.
 */
#include "base/hash.h"
#include "policy/walk.h"

struct policy_scratch *policy_scratch_new(const struct policy *policy)
{
	const struct domain_matcher *matcher = policy->ruleset->sets.matcher;
	struct policy_scratch *scratch = xmalloc(sizeof(*scratch));
	struct dns_question question;

	memset(scratch->keys, 0, sizeof(scratch->keys));
	scratch->domains = domain_scratch_new();
	/* The first match sizes the scratch, which must not fall to a query. */
	dns_question_init(&question, (const uint8_t *)"\1a", DNS_TYPE_A, 0);
	if (matcher)
		domain_match(matcher, scratch->domains, &question);
	return scratch;
}

void policy_scratch_free(struct policy_scratch *scratch)
{
	if (scratch)
		domain_scratch_free(scratch->domains);
	free(scratch);
}

struct suffix_lookups policy_plan_lookups(const struct policy *policy,
					  const struct dns_question *question,
					  struct suffix_lookup *room)
{
	const struct domain_matcher *matcher = policy->ruleset->sets.matcher;

	return matcher ? domain_plan_lookups(matcher, question, room)
		       : (struct suffix_lookups){ room, 0 };
}

void policy_prefetch_lookups(const struct policy *policy, struct suffix_lookups suffixes)
{
	if (suffixes.count > 0)
		domain_prefetch_lookups(policy->ruleset->sets.matcher, suffixes);
}

/* Whether a walk could tell the name from others that match alike. */
static bool name_stands_out(const struct ruleset *ruleset, const struct dns_question *question,
			    const struct domain_matches *matches)
{
	const uint8_t *local_domain = ruleset->config->local_domain;

	return !matches->likeness || question->type == DNS_TYPE_PTR ||
	       question->type == DNS_TYPE_DS || may_be_in_local_zone(question) ||
	       (local_domain && dns_name_is_within(question->name, local_domain)) ||
	       (ruleset->hosts.all.count > 0 &&
		hosts_find(&ruleset->hosts, question->name, question->name_size));
}

static size_t place_of(struct route_key key)
{
	uint64_t hash = hash_mix(key.asking, (uint64_t)(key.likeness >> 64));

	return hash_mix(hash, (uint64_t)key.likeness) % (1 << ROUTE_MEMO_BITS);
}

/* Returns whether the route holds for like questions too. */
static NEVER_INLINE bool walk_anew(const struct policy *policy, struct policy_scratch *scratch,
				   uint16_t view, const struct dns_question *question,
				   const struct domain_matches *matches, struct route *route)
{
	struct walk walk;

	walk_init(&walk, policy, scratch, view, route);
	walk_route(&walk, question, matches);
	return !walk.met_alias;
}

const struct route *policy_route_prefetched(const struct policy *policy,
					    struct policy_scratch *scratch, uint16_t view,
					    const struct dns_question *question,
					    const struct suffix_lookups *suffixes)
{
	const struct ruleset *ruleset = policy->ruleset;
	const struct domain_matches *matches =
		walk_match(ruleset, walk_view(ruleset, view), scratch->domains, question, suffixes);

	if (UNLIKELY(name_stands_out(ruleset, question, matches))) {
		walk_anew(policy, scratch, view, question, matches, &scratch->single_route);
		return &scratch->single_route;
	}

	struct route_key key = { matches->likeness, (uint64_t)policy->generation << 32 |
							    (uint32_t)view << 16 | question->type };
	size_t place = place_of(key);
	struct route_key *held = &scratch->keys[place];
	struct route *route = &scratch->routes[place];

	if (UNLIKELY(held->likeness != key.likeness || held->asking != key.asking)) {
		bool is_general = walk_anew(policy, scratch, view, question, matches, route);

		*held = is_general ? key : (struct route_key){ 0 };
	} else if (route->list != ROUTE_NO_LIST) {
		route->rule_id = matches->hits[route->list].entry;
	}
	return route;
}

void policy_route(const struct policy *policy, struct policy_scratch *scratch, uint16_t view,
		  const struct dns_question *question, struct route *route)
{
	route_assign(route, policy_route_prefetched(policy, scratch, view, question, NULL));
}

bool policy_route_by_id(const struct policy *policy, struct policy_scratch *scratch, uint16_t view,
			const struct dns_question *question, uint32_t route_id, struct route *route)
{
	policy_route(policy, scratch, view, question, route);
	if (UNLIKELY(route->steps[0].blocked)) {
		struct walk walk;

		walk_init(&walk, policy, scratch, view, route);
		walk.passes_blocks = true;
		walk_route(&walk, question, NULL);
	}
	return route->steps[0].kind == STEP_UPSTREAM && route->id == route_id;
}
