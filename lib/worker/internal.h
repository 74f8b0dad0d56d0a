/* What the files of the worker share. All of it belongs to the worker's thread. */
#pragma once

#include "base/vec.h"
#include "cache/shard.h"
#include "dns/query.h"
#include "policy/policy.h"
#include "resolver/message.h"
#include "resolver/resolver.h"
#include "worker/events.h"
#include "worker/hooks.h"
#include "worker/overlay.h"
#include "worker/setup.h"

#define REPORT_BATCH 512
/** Added to the view of a client that the overlay singles out, so that it finds no shard entry. */
#define VIEW_SINGLED_OUT POLICY_VIEWS_MAX

/** What the worker keeps for each resolver. */
struct resolver_port {
	struct resolver_link link;
	int requests_since_poll;
	struct limited_zones *limited; /**< NULL while it limits none. */
	unsigned report_count;
	struct hit_report reports[REPORT_BATCH];
};

/** What is known about one query. */
struct parsed_query {
	uint32_t question_hash;
	uint16_t view;
	uint8_t status;      /**< enum dns_query_status */
	uint8_t disposition; /**< enum disposition */
	struct dns_query query;
};

/** One query of the burst in hand, and how far its look-up has come. */
struct lookup {
	_Alignas(CACHE_LINE) union shard_identity identity; /**< 0 if it is not to be found. */
	struct shard_entry *candidate;
	uint32_t hash;
	struct parsed_query parsed;
};

_Static_assert(offsetof(struct lookup, parsed.query.question.name) == CACHE_LINE,
	       "a short name is one cache line");

/** What a query keeps of the answers so far, while it follows an alias to other servers. */
struct detour {
	const struct route
		*route;        /**< Behind the pending query, in its block. NULL for no detour. */
	uint32_t ttl, expires; /**< The least. */
	enum admission admission; /**< The least. */
	enum outcome outcome;     /**< The one to count. */
	bool is_redirected;       /**< It began at an alias that the overlay gave. */
};

/** A query that is with a resolver: all that is needed to reply without its packet. */
struct pending {
	struct request request; /**< First, since it travels and is freed as a message. */
	struct origin origin;
	struct packet packet; /**< Its `message` is not valid. */
	struct flow flow;     /**< Zero unless there was a tap. */
	struct detour detour;
	uint64_t asked_ms;
	uint32_t pool_hold_until; /**< How long a shard may keep the FakeIP answer to this. */
	uint32_t ttl_max;         /**< The most that its reply may show. */
	uint16_t generation;      /**< The worker's, when it was sent. */
	bool is_redirected;       /**< `request` is for an alias that the overlay gave. */
	/* Only the beginning of each of these is touched, as a rule. */
	struct route route; /**< Set if `request` points to it. */
	struct parsed_query parsed;
	uint8_t head[DNS_HEADER_SIZE + DNS_NAME_MAX + 4]; /**< The header and question as sent. */
};

/** The configuration's values that queries need, copied so that they lie near the rest. */
struct worker_settings {
	uint16_t edns_size;
	bool prefetch, rotate_addresses;
	bool stale_from_shard; /**< Expired answers go out without waiting for the upstream. */
	uint32_t stale_ttl, stale_max_age, reply_ttl_max, local_ttl;
	uint32_t ttl_caps[2]; /**< The most that a hit shows: for upstream answers, and for FakeIP.
			       */
};

/** The view of a run of addresses, as ip_number(), on one listener. */
struct view_memo {
	__uint128_t first, span;
	int32_t listener; /**< -1 for none. */
	uint16_t view;
};

/** What has come since the channels were last flushed. */
struct gathering {
	unsigned queries, requests;
	bool goes_on; /**< Over the next poll, as another burst is likely to follow it. */
};

/** How far the worker has fallen behind its source and its resolvers. */
struct pressure {
	uint64_t large_bursts;  /**< In a row, which shows that queries are piling up. */
	uint64_t missed_bursts; /**< Likewise, those that were mostly misses. */
	uint32_t saturated_until, swamped_until;
	/** Memory for new misses that has been touched; as many as the source's `backlog_max`. */
	VEC(struct pending *) spares;
	/** The names that found room short, up to the tick `overflowed`. */
	struct name_tree *overflow;
	uint32_t overflowed;
};

/** The alias that the overlay last gave. */
struct redirection {
	struct route route;
	struct dns_question target;
	uint32_t ttl;
};

struct worker {
	struct doorbell doorbell;
	struct mailbox mailbox;
	_Alignas(CACHE_LINE) _Atomic enum observation observation;
	struct spool *query_events, *list_hits, *refusals;

	_Alignas(CACHE_LINE) struct shard shard;
	struct view_memo view_memos[2]; /**< The last view found for IPv6, and for IPv4. */
	uint16_t generation; /**< Counts policies and overlays; shard entries carry it. */
	uint32_t now;        /**< In ticks. */
	uint64_t now_ms;
	bool is_defending;
	enum simd_level simd;
	struct worker_tap *tap;
	const struct worker_identity *identity;
	struct worker_settings settings;
	struct worker_counters counters;

	const struct policy *policy;
	const struct overlay *overlay; /**< Optional. */
	struct policy_scratch *scratch;
	struct dns_builder *builder;
	struct packet_source *source;
	uint16_t index;
	unsigned view_count_max; /**< Over all the policies so far: entries may have any of them. */

	struct resolver_port *resolvers;
	unsigned resolver_count;
	int inbox_allowance; /**< Effort left for their messages in this poll; a debt is carried
				over. */
	unsigned first_inbox;
	unsigned limited_ports; /**< How many of them limit a zone. */
	unsigned queries_since_poll;
	struct pressure pressure;
	bool has_unsent; /**< A channel needs flushing. */
	struct gathering gathered;
	uint32_t reports_due; /**< The tick at which reports go out, or TICK_NEVER. */

	struct defence defence;
	uint32_t sample_tick, sample_count;
	uint64_t rotations;
	uint32_t refusal_ticks[REFUSAL_KINDS]; /**< When each kind was last noted. */

	struct redirection redirection;
	struct lookup burst[WORKER_BURST];
	struct suffix_lookup
		suffixes[WORKER_BURST * SUFFIX_LOOKUPS_MAX]; /**< Of those that missed. */
	uint64_t list_matches[DOMAIN_LISTS_MAX];             /**< As the domain-sets of `policy`. */
	uint32_t recent_list_hits[4096]; /**< Fingerprints of the names sent to hit files. */
	uint8_t reply[DNS_MESSAGE_MAX + WORKER_SLACK]; /**< Where late replies are put together. */
};

static inline void worker_set_time(struct worker *worker, uint64_t now_ms)
{
	worker->now_ms = now_ms;
	worker->now = MAX(worker->now, tick_of_ms(now_ms));
}

static inline uint32_t worker_ttl_of(const struct worker *worker, const struct shard_entry *entry,
				     uint32_t now)
{
	return MIN(ttl_left(entry->expires, now), worker->settings.ttl_caps[entry->from_pool]);
}

static inline enum observation worker_observation(const struct worker *worker)
{
	return atomic_load_explicit(&worker->observation, memory_order_relaxed);
}

static inline struct policy_query worker_query(struct worker *worker, uint16_t view,
					       const struct dns_question *question)
{
	return (struct policy_query){ worker->policy, worker->scratch, worker->builder, view,
				      question };
}

/** Sets @p memo to the range of @p packet's client. */
void worker_find_view(const struct worker *worker, const struct packet *packet,
		      struct view_memo *memo);

static inline uint16_t worker_view(struct worker *worker, const struct packet *packet)
{
	__uint128_t client = ip_number(&packet->client);
	struct view_memo *memo = client >> 64 ? &worker->view_memos[0] : &worker->view_memos[1];

	if (UNLIKELY(packet->listener != memo->listener || client - memo->first > memo->span))
		worker_find_view(worker, packet, memo);
	return memo->view;
}

/* hits.c: the shard's slow path, its filling, and what resolvers learn of its use. */

/** Answers from the shard if it can, whatever bookkeeping is due. */
bool hits_answer(struct worker *worker, struct packet *packet, struct parsed_query *parsed);

/** An answer from a resolver, and the key and route that it is for. */
struct shard_offer {
	uint32_t question_hash;
	uint16_t view;
	const struct dns_question *question;
	const struct route *route;
	const struct resolution *resolution;
	/** It is made of several records. Hits refresh only the first, so it is not served expired.
	 */
	bool is_joined;
};

/** Puts @p answer, the result of policy_present(), in the shard if the resolution allows it. */
void hits_store(struct worker *worker, const struct shard_offer *offer,
		const struct dns_answer *answer);
void hits_update(struct worker *worker, const struct update_message *update);
void hits_send_reports(struct worker *worker);

/* dispatch.c: queries that the shard cannot answer. */

/** Replies to, or drops, a query that is not to be resolved. */
void dispatch_rejection(struct worker *worker, struct packet *packet, struct parsed_query *parsed);

/** Decides about @p question for a client in @p view. The result lasts until the next one. */
const struct route *dispatch_route(struct worker *worker, uint16_t view,
				   const struct dns_question *question);

/** Takes a STEP_LOCAL or STEP_DROP of @p route. */
void dispatch_local(struct worker *worker, struct packet *packet, struct parsed_query *parsed,
		    const struct route *route, const struct route_step *step);

/** Replies with a result of policy_present(). */
void dispatch_reply(struct worker *worker, struct packet *packet, const struct parsed_query *parsed,
		    struct dns_reply reply);

/** Decides the fate of @p packet by @p route unless it needs a resolver. @return Whether it did. */
bool dispatch_at_once(struct worker *worker, struct packet *packet, struct parsed_query *parsed,
		      const struct route *route);

/**
 * Routes the packet at @p index of the burst, and answers it or passes it to a resolver.
 * @param suffixes  As for policy_route_prefetched().
 */
void dispatch_miss(struct worker *worker, struct packet *packet, unsigned index,
		   const struct suffix_lookups *suffixes);

/** Sends @p pending to the resolver for @p route, or to the FakeIP pool. */
void dispatch_request(struct worker *worker, struct pending *pending, const struct route *route,
		      bool for_pool);

/* floods.c */

/** Call it after each burst, and with 0 when the source had nothing. */
static inline void floods_note_burst(struct worker *worker, unsigned size, unsigned misses)
{
	struct pressure *pressure = &worker->pressure;
	bool is_large = size >= WORKER_BURST * 3 / 4;

	pressure->large_bursts = is_large ? pressure->large_bursts + 1 : 0;
	pressure->missed_bursts = is_large && misses > size / 2 ? pressure->missed_bursts + 1 : 0;
}

/** Makes up to @p most spares. For when there is time. */
void floods_add_spares(struct worker *worker, unsigned most);
/** Release it with floods_give_back(), or as a message. */
struct pending *floods_take_pending(struct worker *worker);
void floods_give_back(struct worker *worker, struct pending *pending);
/** Takes over @p zones. */
void floods_take_limits(struct worker *worker, struct resolver_port *port,
			struct limited_zones *zones);
/** Replies to a query that its zone's limit excludes. @return Whether it did. */
bool floods_turn_away(struct worker *worker, struct packet *packet, struct parsed_query *parsed,
		      const struct route *route, uint32_t *turned_away);
/** Whether there is room for a request for @p question to go to @p port. */
bool floods_may_queue(struct worker *worker, const struct resolver_port *port,
		      const struct dns_question *question);

/* inbox.c: what comes back from the resolvers. */

/** @return Whether there was anything. */
bool inbox_receive(struct worker *worker);

/* rotation.c */

/** For rotate-addresses: lets a random address lead in each reply among @p packets. */
void rotation_apply(struct worker *worker, struct packet *packets, unsigned count);

/* defence.c */

/** Checks cookies and the rate limit. @return The mask of the packets whose fate that decided. */
uint64_t defence_screen(struct worker *worker, struct packet *packets, unsigned count);

/* identity.c: only for a worker that has an identity. Both return whether they replied. */

/** For a query with the status DNS_QUERY_REFUSED, from a client that may ask. */
bool identity_answer_chaos(struct worker *worker, struct packet *packet,
			   struct parsed_query *parsed);
/** For the packet at @p index of the burst, before @p route is followed. */
bool identity_answer(struct worker *worker, struct packet *packet, unsigned index,
		     const struct route *route);

/* overlay.c: only for a worker that has an overlay. */

/**
 * @param answer  To the question, or to the alias of @p route; NULL if there is none yet.
 * @return The route to go on with, or NULL once the packet has its fate.
 */
const struct route *overlay_apply(struct worker *worker, struct packet *packet,
				  struct parsed_query *parsed, const struct route *route,
				  const struct dns_answer *answer);
/** The same for a query that is back. @param is_answered  It was asked as @p route asks. */
const struct route *overlay_resume(struct worker *worker, struct pending *pending,
				   const struct route *route, bool is_answered);
/** Whether @p answer must be kept out of the shard. */
bool overlay_overrules(struct worker *worker, uint16_t view, const struct dns_question *question,
		       const struct route *route, const struct dns_answer *answer, bool from_pool);
/** For a query with the status DNS_QUERY_NOTIMP. @return Whether it was a NOTIFY to reply to. */
bool overlay_take_notify(struct worker *worker, struct packet *packet, struct parsed_query *parsed);

/* events.c */

/** Tells the control side of a packet whose fate is a reply or a drop, if it wants to know. */
void events_note_query(struct worker *worker, const struct packet *packet,
		       const struct parsed_query *parsed, uint32_t waited_ms);
/** The same for a query that was with a resolver. */
void events_note_late(struct worker *worker, const struct pending *pending, uint32_t waited_ms);
void events_note_list_hit(struct worker *worker, const struct dns_question *question,
			  uint64_t hit_files);

/* worker.c */

/** Writes @p reply over the query in @p packet. All replies but short ones are made here. */
void worker_reply(struct worker *worker, struct packet *packet, const struct dns_query *query,
		  const struct dns_reply *reply);

/** An empty reply with TC, which sends the client to TCP. */
void worker_reply_truncated(struct worker *worker, struct packet *packet,
			    const struct dns_query *query);

/** Has each shard entry and each client's view looked at anew. */
void worker_next_generation(struct worker *worker);

/** Publishes what was sent to resolvers. */
void worker_flush(struct worker *worker);
/** The same after a burst, unless the worker is busy and little has gathered. */
void worker_flush_or_gather(struct worker *worker, unsigned burst_size);
