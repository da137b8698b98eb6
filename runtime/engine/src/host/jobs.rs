//! Slow work that a built-in hands to another thread while its task waits.

use std::io;
use std::sync::mpsc::sync_channel;

use stampede_tasks::{JobHandle, NO_TASK, TaskId, Wait};
use stampede_value::{Error, Value};
use stampede_vm::{Stop, Vm};

use super::state::Host;
use super::workers::Cancelled;

impl Host {
    /// Runs `job` on the thread pool while the task waits, and gives the task what `finish` makes of its
    /// output. An error value is raised. Where the verb has turned threading off, both run at once instead.
    pub fn in_background<T: Send + 'static>(
        &mut self,
        vm: &mut Vm,
        job: impl FnOnce(&Cancelled) -> T + Send + 'static,
        finish: impl FnOnce(&mut Vm, &mut Host, T) -> Value + 'static,
    ) -> Result<Value, Stop> {
        if !self.uses_threads(vm) {
            let output = job(&Cancelled::default());
            return Ok(finish(vm, self, output));
        }
        self.admit_job(vm)?;
        Err(self.wait_for(None, job, finish))
    }

    /// For a job too small to be worth a thread, which the built-in has done itself. MOO code sees what it would
    /// if [`in_background`](Self::in_background) had produced `result` in no time.
    pub fn after_suspending(&mut self, vm: &mut Vm, result: Value) -> Result<Value, Stop> {
        if !self.uses_threads(vm) {
            return Ok(result);
        }
        self.admit_job(vm)?;
        Err(self.tasks.suspend(Wait::NextTurn(result)))
    }

    /// Like [`in_background`](Self::in_background), but always on a new thread, and with `status` shown by
    /// `queued_tasks()`.
    pub fn on_own_thread<T: Send + 'static>(
        &mut self,
        status: String,
        job: impl FnOnce(&Cancelled) -> T + Send + 'static,
        finish: impl FnOnce(&mut Vm, &mut Host, T) -> Value + 'static,
    ) -> Result<Value, Stop> {
        Err(self.wait_for(Some(status), job, finish))
    }

    /// Runs `job` on the thread pool for the server's own sake, or at once if there is no thread for it.
    pub(crate) fn run_unattended<T: Send + 'static>(
        &mut self,
        job: impl FnOnce() -> T + Copy + Send + 'static,
        finish: impl FnOnce(&mut Host, T) + Copy + 'static,
    ) {
        let finish_later = move |_: &mut Vm, host: &mut Host, output| {
            finish(host, output);
            Value::ZERO
        };
        if !self.jobs.has_pool() || self.start_job(NO_TASK, None, move |_| job(), finish_later).is_err() {
            finish(self, job());
        }
    }

    /// Makes the tasks whose jobs have ended ready to run.
    pub(crate) fn finish_jobs(&mut self, vm: &mut Vm) {
        while let Some((task, finish)) = self.jobs.take_finished() {
            match finish {
                Some(finish) => {
                    let result = finish(vm, self);
                    self.tasks.wake(task, result);
                }
                // The rest of a login is its connection's work, and takes turns as such.
                None => self.tasks.wake_without_result(task, self.pending_logins.connection_of(task)),
            }
        }
    }

    fn uses_threads(&self, vm: &Vm) -> bool {
        vm.thread_mode() && self.jobs.has_pool()
    }

    /// E_QUOTA if the running task may not wait for the thread pool.
    fn admit_job(&self, vm: &Vm) -> Result<(), Error> {
        if self.jobs.handles().count() as i64 > self.allowances.job_limit(&vm.world) {
            tracing::error!("Can't create a new thread: $server_options.max_background_threads are in use");
            return Err(Error::Quota);
        }
        self.check_quota(&vm.world, vm.programmer())
    }

    fn wait_for<T: Send + 'static>(
        &mut self,
        status: Option<String>,
        job: impl FnOnce(&Cancelled) -> T + Send + 'static,
        finish: impl FnOnce(&mut Vm, &mut Host, T) -> Value + 'static,
    ) -> Stop {
        match self.start_job(self.tasks.running(), status, job, finish) {
            Ok(handle) => self.tasks.suspend(Wait::Job(handle)),
            Err(error) => {
                tracing::error!("Can't create a new thread: {error}");
                Error::Quota.into()
            }
        }
    }

    fn start_job<T: Send + 'static>(
        &mut self,
        task: TaskId,
        status: Option<String>,
        job: impl FnOnce(&Cancelled) -> T + Send + 'static,
        finish: impl FnOnce(&mut Vm, &mut Host, T) -> Value + 'static,
    ) -> io::Result<JobHandle> {
        let (sender, output) = sync_channel(1);
        let run = move |cancelled: &Cancelled| drop(sender.send(job(cancelled)));
        // A job that panicked has sent nothing.
        let finish = move |vm: &mut Vm, host: &mut Host| {
            output.try_recv().map_or(Value::Err(Error::InvArg), |output| finish(vm, host, output))
        };
        self.jobs.start(task, status, run, Box::new(finish))
    }
}
