// The load of the lookups suite, in C so that the client's own cost hides little of the server's.
//
//   client SOCKET REQUESTS REPLIES FIRST DEPTH MILLISECONDS [OPENING]
//
// The two files hold messages, each ended by a NUL. It sends the requests in turn from number FIRST, with DEPTH in
// flight on one connection, or each on its own if DEPTH is 0. Every reply is checked, byte for byte.
// It prints the number of calls and the seconds that they took.
#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/socket.h>
#include <sys/un.h>
#include <time.h>
#include <unistd.h>

// Messages end to end, twice over, so that any run of them is one slice with no copy.
typedef struct {
  char *bytes;
  size_t *offsets;
  size_t count;
} Tape;

static char input[1 << 18];

static void need(int holds, const char *problem) {
  if (holds) return;
  fprintf(stderr, "client: %s%s%s\n", problem, errno ? ": " : "", errno ? strerror(errno) : "");
  exit(1);
}

static double now(void) {
  struct timespec time;
  clock_gettime(CLOCK_MONOTONIC, &time);
  return time.tv_sec + time.tv_nsec / 1e9;
}

static Tape read_tape(const char *path) {
  FILE *file = fopen(path, "rb");
  need(file && fseek(file, 0, SEEK_END) == 0, path);
  size_t size = ftell(file), length = 0;
  rewind(file);
  char *text = malloc(size);
  Tape tape = {malloc(2 * size), calloc(2 * size + 1, sizeof(size_t)), 0};
  need(text && tape.bytes && tape.offsets && fread(text, 1, size, file) == size, path);
  for (int copy = 0; copy < 2; copy++) {
    for (char *message = text; message < text + size; message += strlen(message) + 1) {
      memcpy(tape.bytes + length, message, strlen(message));
      tape.offsets[++tape.count] = length += strlen(message);
    }
  }
  tape.count /= 2;
  return tape;
}

static int connect_to(const char *path) {
  struct sockaddr_un address = {.sun_family = AF_UNIX};
  strncpy(address.sun_path, path, sizeof address.sun_path - 1);
  int fd = socket(AF_UNIX, SOCK_STREAM, 0);
  need(fd >= 0 && connect(fd, (struct sockaddr *)&address, sizeof address) == 0, path);
  return fd;
}

static void send_all(int fd, const char *bytes, size_t length) {
  need(write(fd, bytes, length) == (ssize_t)length, "a request was not taken");
}

static size_t receive(int fd) {
  ssize_t length = read(fd, input, sizeof input);
  need(length > 0, "a reply did not come");
  return length;
}

// Keeps `depth` calls in flight until `deadline`, sending at least that many. Returns the next request's number.
static size_t call(int fd, Tape requests, Tape replies, size_t next, size_t depth, double deadline) {
  size_t awaited = next % replies.count, at = replies.offsets[awaited], in_flight = 0;
  for (int is_sending = 1; is_sending || in_flight > 0; is_sending = now() < deadline) {
    if (is_sending && in_flight < depth) {
      size_t *from = requests.offsets + next % requests.count;
      send_all(fd, requests.bytes + from[0], from[depth - in_flight] - from[0]);
      next += depth - in_flight;
      in_flight = depth;
    }
    size_t length = receive(fd);
    int is_due = at + length <= replies.offsets[awaited + in_flight];
    need(is_due && memcmp(input, replies.bytes + at, length) == 0, "a reply was wrong");
    for (at += length; in_flight > 0 && at >= replies.offsets[awaited + 1]; awaited++) in_flight--;
    if (awaited >= replies.count) {
      awaited -= replies.count;
      at -= replies.offsets[replies.count];
    }
  }
  return next;
}

int main(int count, char **arguments) {
  need(count >= 7, "too few arguments");
  const char *path = arguments[1];
  Tape requests = read_tape(arguments[2]), replies = read_tape(arguments[3]);
  size_t first = atol(arguments[4]), next = first, depth = atol(arguments[5]);
  int kept = depth > 0 ? connect_to(path) : -1;
  errno = 0;
  alarm(60);
  if (depth > 0 && count > 7) {
    send_all(kept, arguments[7], strlen(arguments[7]));
    while (input[receive(kept) - 1] != '\n') continue;
  }
  double started = now(), deadline = started + atof(arguments[6]) / 1000;
  if (depth > 0) next = call(kept, requests, replies, next, depth, deadline);
  while (depth == 0 && now() < deadline) {
    int fd = connect_to(path);
    next = call(fd, requests, replies, next, 1, 0);
    close(fd);
  }
  printf("%zu %f\n", next - first, now() - started);
}
