// Streams and events. Work is queued, and done only when the host waits for it.
#include "simulator.h"

struct Queue {
  int device;
  u64 n_done = 0;
  std::deque<std::function<void()>> work;
};

// A blocking stream has no queue of its own: it shares that of its device's null stream.
struct Stream { Queue* queue; };

struct Event {
  int device;
  Queue* queue = nullptr;
  u64 after = 0;  // so many items of that queue
};

static auto& queues = *new std::vector<Queue*>{new Queue{0}, new Queue{1}};

static bool is_built_in(Stream* stream) { return (u64)stream <= 2; }

static Queue* queue_of(Stream* stream) {
  return is_built_in(stream) || !stream->queue ? queues[device] : stream->queue;
}

static int drain(Queue* queue, u64 until = ~0ull) {
  if (queue->work.empty()) return fault;
  OwnTime own_time;
  for (; queue->n_done < until && !queue->work.empty(); ++queue->n_done, queue->work.pop_front())
    if (!fault && simulator_settings.tape != Settings::REPLAYING) queue->work.front()();
  return fault;
}

static int enqueue(Stream* stream, std::function<void()> work) {
  LOCKED;
  Queue* queue = queue_of(stream);
  if (queue->work.size() >= 1024) drain(queue, queue->n_done + 512);  // a real queue is finite too
  queue->work.push_back(std::move(work));
  return fault;
}

static int drain_all() {
  LOCKED;
  for (Queue* queue : queues) drain(queue);
  return fault;
}

extern "C" void simulator_pause() { mutex.lock(), drain_all(); }
extern "C" void simulator_resume() { mutex.unlock(); }

extern "C" void simulator_reset() {
  LOCKED;
  drain_all();
  fault = SUCCESS;
  simulator_settings = {};
  std::fill_n(simulator_counts, N_COUNTS, 0);
}

API cudaDeviceSynchronize() { return note(WAITS), drain_all(); }

API cudaStreamSynchronize(Stream* stream) {
  note(WAITS);
  LOCKED;
  return drain(queue_of(stream));
}

API cudaStreamCreateWithFlags(Stream** stream, u32 is_non_blocking) {
  LOCKED;
  *stream = new Stream{is_non_blocking ? queues.emplace_back(new Queue{device}) : nullptr};
  return SUCCESS;
}

API cudaStreamCreate(Stream** stream) { return cudaStreamCreateWithFlags(stream, false); }

API cudaStreamCreateWithPriority(Stream** stream, u32 flags, int) {
  return cudaStreamCreateWithFlags(stream, flags);
}

API cudaStreamGetFlags(Stream* stream, u32* flags) {
  return *flags = !is_built_in(stream) && stream->queue, SUCCESS;
}

API cudaStreamDestroy(Stream*) { return SUCCESS; }
API cudaStreamIsCapturing(Stream*, int* is_capturing) { return *is_capturing = false, SUCCESS; }
API cudaEventCreateWithFlags(Event** event, u32) { return *event = new Event{device}, SUCCESS; }
API cudaEventDestroy(Event* event) { return delete event, SUCCESS; }

API cudaEventRecord(Event* event, Stream* stream) {
  note(RECORDS);
  LOCKED;
  Queue* queue = queue_of(stream);
  if (queue->device != event->device) return INVALID_HANDLE;
  *event = {event->device, queue, queue->n_done + queue->work.size()};
  return fault;
}

API cudaEventQuery(Event* event) {
  LOCKED;
  return event->queue && event->queue->n_done < event->after ? NOT_READY : SUCCESS;
}

API cudaStreamWaitEvent(Stream*, Event* event, u32) {
  LOCKED;
  return event->queue ? drain(event->queue, event->after) : SUCCESS;
}

API cudaEventSynchronize(Event* event) {
  return note(EVENT_WAITS), cudaStreamWaitEvent(nullptr, event, 0);
}
