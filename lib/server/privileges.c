#include "server/privileges.h"

#include <grp.h>
#include <pwd.h>
#include <unistd.h>

int privileges_drop(const char *user, struct error *error)
{
	const struct passwd *account = getpwnam(user);

	if (!account)
		return error_set(error, -ENOENT,
				 "there is no user \"%s\": create it, or change the `user` line",
				 user);
	if (account->pw_uid == geteuid())
		return 0;
	if (initgroups(user, account->pw_gid) < 0 || setgid(account->pw_gid) < 0 ||
	    setuid(account->pw_uid) < 0)
		return error_errno(
			error, "cannot become user \"%s\" (start as root, or as that user)", user);
	return 0;
}
