"""Cuts the lineage of a DataFrame. Without that, the plan of a loop grows with each round until Spark cannot plan it."""

import contextlib
from collections.abc import Iterator

from pyspark import StorageLevel
from pyspark.sql import DataFrame, SparkSession


@contextlib.contextmanager
def without_constraints(spark: SparkSession) -> Iterator[None]:
    """A checkpoint keeps the constraints that Spark has inferred, and those can fail the planning of a later union."""
    key = "spark.sql.constraintPropagation.enabled"
    before = spark.conf.get(key)
    spark.conf.set(key, "false")
    try:
        yield
    finally:
        spark.conf.set(key, str(before))


class Checkpoints:
    """Reliable ones if the session has a folder for them. Otherwise on the executors, twice unless there is only one."""

    def __init__(self, spark: SparkSession) -> None:
        # A session of Spark Connect has no context.
        context = getattr(spark, "_sc", None)
        self._is_reliable = bool(
            context.getCheckpointDir() if context else spark.conf.get("spark.checkpoint.dir", None)
        )
        is_local = (spark.conf.get("spark.master", None) or "").partition("[")[0] == "local"
        self._level = StorageLevel(
            useDisk=True, useMemory=True, useOffHeap=False, deserialized=True, replication=1 if is_local else 2
        )

    def cut(self, frame: DataFrame) -> DataFrame:
        """The same rows, which are computed once however often they are read."""
        return frame.checkpoint() if self._is_reliable else frame.localCheckpoint(False, self._level)

    def cut_and_count(self, frame: DataFrame) -> tuple[DataFrame, int]:
        frame = self.cut(frame)
        return frame, frame.count()

    def cut_and_measure(self, frame: DataFrame) -> tuple[DataFrame, int]:
        """The same, with its true size for Spark's planner.

        A checkpoint keeps the planner's estimate, which for a join is the product of its sides. After some thirty
        squarings that number would itself fill the driver's memory.
        """
        frame.persist(self._level).count()
        try:
            return self.cut_and_count(frame.select("*"))
        finally:
            frame.unpersist()
