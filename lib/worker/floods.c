/* Misses that are not to reach a resolver: a limited zone's excess, and what has no room. */
#include "base/alloc.h"
#include "config/config.h"
#include "resolver/limited_zones.h"
#include "resolver/name_tree.h"
#include "worker/internal.h"

enum {
	/* How many requests may queue behind a full ring, if their zones are not what filled it. */
	BACKLOG_MAX = 16384,
	/* Until the tree has seen this many names, every zone looks alike. */
	SAMPLES_LEAST = 16,
	/* Large ones in a row, which are more than a chance gathering. */
	BEHIND_BURSTS = 4,
	/* After these, the device's ring is about to lose honest queries and the flood's alike. */
	SATURATED_BURSTS = 16,
};

void floods_take_limits(struct worker *worker, struct resolver_port *port,
			struct limited_zones *zones)
{
	worker->limited_ports -= port->limited != NULL;
	free(port->limited);
	port->limited = zones->count > 0 ? zones : NULL;
	worker->limited_ports += port->limited != NULL;
	if (!port->limited)
		free(zones);
}

/* The state is easily prolonged, since each time it lapses the ring comes close to overflowing. */
static bool is_saturated(struct worker *worker)
{
	struct pressure *pressure = &worker->pressure;
	bool was_saturated = worker->now < pressure->saturated_until;

	if (pressure->large_bursts >= (was_saturated ? BEHIND_BURSTS : SATURATED_BURSTS))
		pressure->saturated_until = worker->now + TICKS_PER_SECOND;
	return worker->now < pressure->saturated_until;
}

bool floods_turn_away(struct worker *worker, struct packet *packet, struct parsed_query *parsed,
		      const struct route *route, uint32_t *turned_away)
{
	const struct dns_question *question = &parsed->query.question;
	struct limited_zones *zones =
		worker->resolvers[resolver_of(question, worker->resolver_count)].limited;

	if (!zones || route->alias || route->steps[0].kind != STEP_UPSTREAM ||
	    limited_zones_pass(zones, question, parsed->question_hash, route->steps[0].group->id,
			       &packet->client, worker->now, turned_away))
		return false;
	parsed->disposition = DISPOSITION_MISS;
	/* Sending is most of what a refusal costs. */
	if (is_saturated(worker) && packet->transport == TRANSPORT_UDP) {
		counter_inc(&worker->counters.dropped_zone_limit);
		packet->fate = PACKET_DROP;
		return true;
	}
	counter_inc(&worker->counters.zone_limited);
	worker_reply(worker, packet, &parsed->query,
		     &(struct dns_reply){ dns_answer_empty(DNS_SERVFAIL),
					  .extended_error = DNS_EDE_NO_REACHABLE_AUTHORITY });
	return true;
}

/*
 * Misses can come faster than the kernel hands out memory for them, and long before their zone has
 * a verdict. The spares take any backlog that the source can hold. A worker that runs out of them
 * while misses pile up there is swamped, until a quarter are back or it has kept up for a second.
 */
static bool is_swamped(struct worker *worker)
{
	struct pressure *pressure = &worker->pressure;

	if (pressure->spares.count >= worker->source->backlog_max / 4)
		pressure->swamped_until = 0;
	else if (pressure->spares.count == 0 && pressure->missed_bursts >= BEHIND_BURSTS)
		pressure->swamped_until = worker->now + TICKS_PER_SECOND;
	return worker->now < pressure->swamped_until;
}

void floods_add_spares(struct worker *worker, unsigned most)
{
	struct pressure *pressure = &worker->pressure;

	while (most-- > 0 && pressure->spares.count < worker->source->backlog_max &&
	       !is_swamped(worker)) {
		struct pending *pending = xmalloc(sizeof(*pending));

		/* Not zeros, which the compiler would leave to calloc(). */
		VEC_PUSH(&pressure->spares, memset(pending, 1, sizeof(*pending)));
	}
}

struct pending *floods_take_pending(struct worker *worker)
{
	struct pressure *pressure = &worker->pressure;

	return pressure->spares.count > 0 ? pressure->spares.items[--pressure->spares.count]
					  : xmalloc(sizeof(struct pending));
}

void floods_give_back(struct worker *worker, struct pending *pending)
{
	message_answer_release(pending->request.resolution.answer);
	if (worker->pressure.spares.count < worker->source->backlog_max)
		VEC_PUSH(&worker->pressure.spares, pending);
	else
		free(pending);
}

bool floods_may_queue(struct worker *worker, const struct resolver_port *port,
		      const struct dns_question *question)
{
	struct pressure *pressure = &worker->pressure;
	struct name_tree *tree = pressure->overflow;
	struct suffixes suffixes;
	struct name_path path;
	bool is_full = channel_is_full(port->link.to_resolver);

	if (LIKELY(!is_swamped(worker) && !is_full))
		return true;
	if (worker->now > pressure->overflowed + TICKS_PER_SECOND)
		name_tree_clear(tree);
	pressure->overflowed = worker->now;
	suffixes_of(question->name, &suffixes);
	name_tree_add(tree, &suffixes, 0, &path);
	/* Names that share only their top level are no flood, while there is room at all. */
	if (!is_full && path.depth < 2)
		return true;
	return channel_backlog(port->link.to_resolver) < BACKLOG_MAX &&
	       path.nodes[path.depth]->ends * 4 < MAX(tree->most_ends, 4U * SAMPLES_LEAST);
}
