/*
 * Lets the control side run a function on the thread that owns some state, and wait for it.
 * The owner takes no lock and never waits; long jobs run in slices between its other work.
 */
#pragma once

#include <semaphore.h>

#include "base/list.h"
#include "thread/doorbell.h"

/**
 * Runs on the owner's thread, and should return within a fraction of a millisecond.
 * @return True when finished; false to be called again on the owner's next turn.
 */
typedef bool job_step(void *owner, void *argument);

struct job {
	job_step *step;
	void *argument;

	/* Private. */
	struct job *posted_before;
	struct list running;
	sem_t finished;
};

struct mailbox {
	_Alignas(CACHE_LINE) struct job *_Atomic posted;
	struct doorbell *doorbell;
	struct list running; /**< The owner's. */
};

void mailbox_init(struct mailbox *mailbox, struct doorbell *doorbell);

/** Any thread. @p job must stay valid until job_wait() returns. */
void mailbox_post(struct mailbox *mailbox, struct job *job, job_step *step, void *argument);
void job_wait(struct job *job);
/** Posts and waits. Never from the owner's thread. */
void mailbox_call(struct mailbox *mailbox, job_step *step, void *argument);

/** Owner. */
static inline bool mailbox_has_work(const struct mailbox *mailbox)
{
	return atomic_load_explicit(&mailbox->posted, memory_order_relaxed) ||
	       !list_is_empty(&mailbox->running);
}

/** Owner. Runs one step of every job. */
void mailbox_run(struct mailbox *mailbox, void *owner);
