/* A zone that a resolver watches, for zones.c and zone_limits.c. zones.c has the overview. */
#pragma once

#include "resolver/fetch.h"
#include "resolver/limited_zones.h"
#include "resolver/name_tree.h"

#define ZONES_MAX 1024
#define ZONE_PATHS 64
/** A fetch is late from this age on. That is no verdict, only a reason to look closer. */
#define ZONE_LATE_MS 60
/** An answer within this time is prompt on any path. */
#define ZONE_PROMPT_MS 800
#define ZONE_PATH_UNKNOWN UINT32_MAX

enum zone_state {
	ZONE_WATCHED,
	ZONE_SUSPECT, /**< Its excess is parked until there is a verdict. */
	ZONE_LIMITED, /**< Its excess is turned away. */
};

/** The part of a zone's account that is for one enum type_kind. */
struct zone_kind {
	unsigned late;
	float prompt, troubled; /**< Rates; the second is of slow and failed fetches. */
};

struct zone {
	struct list link;
	struct list fetches, parked; /**< By their `in_zone`, oldest first. */
	uint64_t key, group_id;
	enum zone_state state;
	enum zone_trouble trouble; /**< Why it is limited. */
	bool is_public; /**< A public suffix: never limited, but it gives way for room. */
	unsigned in_flight, late, waiting, parked_count;

	/* Counts that fade within a second, and so are rates. */
	float prompt, slow, failed, nxdomain, offered, passed;
	struct zone_client clients[ZONE_CLIENTS];
	struct zone_kind kinds[TYPE_KINDS];
	unsigned sound_kinds; /**< A bit for each that is answered promptly, and not held back. */

	uint64_t since_ms; /**< In this state. */
	uint64_t busy_ms;  /**< When it last had trouble or, if it is limited, excess. */

	/* While it is suspect or limited. */
	float tokens;
	uint32_t path_ms;     /**< The least time in which its group has answered anything. */
	uint64_t evidence_ms; /**< When the group was first seen to answer; 0 until then. */
	bool has_checked_path;
	bool is_evicting;         /**< It has been limited, and has more fetches to lose. */
	uint64_t evicts_until_ms; /**< At least. */
	uint64_t trials_since_ms;
	unsigned trials, prompt_trials;

	uint8_t name[DNS_NAME_MAX];
};

/** The latest reply from a group, about any name. */
struct zone_path {
	uint64_t group_id, asked_ms;
	uint32_t took_ms;
};

struct zones {
	struct list all;
	struct hash_index index;
	/** Those that are held back or have answered nothing yet, as the turn began. */
	unsigned troubled_count;
	size_t parked_count;
	struct zone *heaviest;   /**< By `waiting`; may be NULL, or up to a tick out of date. */
	bool has_news;           /**< The workers' lists are out of date. */
	unsigned evictions_left; /**< In this turn. */
	unsigned most_parked;    /**< By one zone, as the turn began. */
	uint64_t judged_ms, tree_since_ms;
	struct list young;  /**< The fetches that are not late yet, by their `by_age`. */
	struct list strays; /**< Likewise, those that lay in no zone when they became late. */
	struct zone_path paths[ZONE_PATHS];
	struct name_tree tree;
	struct known_names known;
};

static inline float zone_pressure(const struct zone *zone)
{
	return (float)zone->late + zone->slow + zone->failed;
}

static inline struct zone_kind *zone_kind_of(struct zone *zone, const struct fetch *fetch)
{
	return &zone->kinds[type_kind_of(fetch->question.type)];
}

/* zones.c */

/** Takes all its fetches off its account. It must have none parked. */
void zone_forget_fetches(struct zone *zone);
/** Leaves the list of parked fetches, and starts. */
void zone_start_parked(struct zone *zone, struct fetch *fetch);

/* zone_limits.c */

enum zone_verdict zone_admit(struct resolver *resolver, struct zone *zone,
			     const struct request *request, struct zone_ticket *ticket);
/** Adds the end of a fetch to the zone's account. */
void zone_note_outcome(struct resolver *resolver, struct zone *zone, const struct fetch *fetch,
		       enum fetch_outcome outcome);
/** Moves it from state to state. May start and end fetches. */
void zone_judge(struct resolver *resolver, struct zone *zone, uint32_t elapsed_ms);
/** How many queries a worker lets through for a bucket of clients in one tick. */
uint32_t zone_quota(const struct resolver *resolver, const struct zone *zone);
