//! [`WorkLimit`]: how a caller stops an algorithm that runs too long.

/// An algorithm reports its work here, and returns at once with any error that it gets back.
pub(crate) trait WorkLimit {
    /// Why the algorithm must stop. It only passes this on.
    type Error;

    /// Asks whether to go on. Work that is sure to be polynomial calls only this.
    fn check(&self) -> Result<(), Self::Error>;

    /// Reports work that may grow exponentially. A unit is about one stored state.
    fn spend(&self, units: usize) -> Result<(), Self::Error>;
}

/// Never stops an algorithm.
#[cfg(test)]
#[derive(Clone)]
pub(crate) struct Unlimited;

#[cfg(test)]
impl WorkLimit for Unlimited {
    type Error = std::convert::Infallible;

    fn check(&self) -> Result<(), Self::Error> {
        Ok(())
    }

    fn spend(&self, _: usize) -> Result<(), Self::Error> {
        Ok(())
    }
}
